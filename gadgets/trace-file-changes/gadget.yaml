abi: 1
name: trace-file-changes
description: Files renamed, removed and linked, and folders made and removed
missesIoUring: [file-change]
bufferSize: 4Mi
params:
  failedOnly: {type: boolean, default: false, variable: failed_only, live: true, description: Report only calls that failed}
fields:
  operation: {description: "rename, unlink, link, symlink, mkdir or rmdir", title: OP, essential: true}
  error:
    description: Why it failed, such as ENOENT; null on success
    format: errno
    width: 7
  path: {description: The path as the program passed it; for a link what it points to, width: 20, essential: true}
  newPath: {description: The new name or link; null for the other operations, title: NEW-PATH}
