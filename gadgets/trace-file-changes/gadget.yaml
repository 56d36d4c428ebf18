abi: 1
name: trace-file-changes
description: Files renamed, removed, linked or truncated, and changes to their attributes
missesIoUring: [file-change]
bufferSize: 4Mi
params:
  failedOnly: {type: boolean, default: false, variable: failed_only, live: true, description: Report only calls that failed}
  namesOnly: {type: boolean, default: false, variable: names_only, live: true, description: "Leave out changes to size, mode, owner, times and other attributes"}
fields:
  operation: {description: "rename, unlink, link, symlink, mkdir, rmdir, mknod, truncate, fallocate, chmod, chown, utime, setxattr, removexattr or chattr", title: OP, essential: true}
  error:
    description: Why it failed, such as ENOENT; null on success
    format: errno
    width: 7
  flags: {description: "The flags by name, such as RENAME_EXCHANGE", format: flags}
  mode: {description: "The mode asked for by mkdir, mknod or chmod", unit: octal, unknown: -1, show: wide}
  owner: {description: The user that chown asks for; null if unchanged, unknown: 4294967295, show: wide}
  group: {description: The group that chown asks for; null if unchanged, unknown: 4294967295, show: wide}
  offset: {description: Where fallocate's range starts, unit: bytes, unknown: -1, show: wide}
  length: {description: "The size that truncate asks for, or the length of fallocate's range", unit: bytes, unknown: -1, show: wide}
  attribute: {description: The extended attribute's name, show: wide}
  path: {description: "The path as the program passed it, or its descriptor's; for a link what it points to", width: 20, essential: true}
  newPath: {description: The new name or link; null for the other operations, title: NEW-PATH}
  fullPath: {description: "The path, joined to the folder that it starts from; null for symlink", title: FULL-PATH, show: wide}
  fullNewPath: {description: "The new name, joined to the folder that it starts from", title: FULL-NEW-PATH, show: wide}
