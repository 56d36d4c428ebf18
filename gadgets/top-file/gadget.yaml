abi: 1
name: top-file
description: The files that are read and written most
missesIoUring: [file-io]
bufferSize: 64Ki
totals:
  label: Busiest files
  key:
    comm: {description: The thread's name}
    path: {description: "The file's full path; a long one keeps its last 196 bytes, after three dots", unknown: ""}
  sums:
    readBytes: {description: Bytes read, unit: bytes, title: READ}
    writtenBytes: {description: Bytes written, unit: bytes, title: WRITTEN}
