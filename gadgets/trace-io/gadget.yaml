abi: 1
name: trace-io
description: What processes read and write, with the start of the data
missesIoUring: [file-io, socket-io, pipe-io]
sensitive: true
bufferSize: 16Mi
params:
  maxBytes: {type: integer, default: 256, min: 0, max: 16384, variable: max_bytes, live: true, description: How much of each call's data to keep}
  fd: {type: integer, default: -1, min: -1, variable: only_fd, live: true, description: Only this descriptor; -1 for all}
fields:
  operation:
    description: "read or write; peek if the data is still there to be read; errqueue if it came from a socket's error queue"
    values: {TG_MOVE_READ: read, TG_MOVE_WRITE: write, TG_MOVE_PEEK: peek, TG_MOVE_ERROR_QUEUE: errqueue}
    title: OP
    essential: true
  fd: {description: The descriptor, width: 3}
  type: {description: "file, socket, pipe, character, block or directory; null for others, such as an eventfd"}
  bytes: {description: How many bytes the call moved; null on failure, unknown: -1}
  error:
    description: Why it failed, such as ENOENT; null on success
    format: errno
    width: 7
  truncated: {description: True if data holds fewer bytes than were moved, show: wide}
  path: {description: The file's full path; null for a socket or pipe, width: 16}
  data: {description: "The first bytes moved; null on failure, and if they never were in the process's memory", width: 24, essential: true}
