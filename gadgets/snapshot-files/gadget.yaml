abi: 1
name: snapshot-files
description: The files that processes have open now
bufferSize: 16Mi
snapshot: [list_files]
fields:
  fd: {description: The descriptor, width: 4}
  type: {description: "file, socket, pipe, character, block or directory; null for others, such as an eventfd, a pidfd or a namespace"}
  sizeBytes: {description: A regular file's size, unit: bytes, unknown: -1, title: SIZE, width: 7}
  deleted: {description: "True if the file has no name left, and takes space only because it is open"}
  path: {description: The full path; null for a socket or an unnamed pipe, width: 24, essential: true}
