abi: 1
name: trace-open
description: Files opened, with each call's result
missesIoUring: [open]
bufferSize: 8Mi
params:
  failedOnly:
    type: boolean
    default: false
    variable: failed_only
    description: Report only calls that failed
fields:
  fd:
    description: The new descriptor; null on failure
    unknown: -1
    width: 3
  error:
    description: Why the call failed, such as ENOENT; null on success
    format: errno
    width: 7
  errno:
    description: The error's number; 0 on success
    member: error
    show: never
  flags:
    description: The flags by name, such as O_RDONLY|O_CLOEXEC
    format: open-flags
    unknown: -1
    show: wide
    width: 18
  flagBits:
    description: The flags as a number
    member: flags
    unknown: -1
    show: never
  mode:
    description: Permission bits asked for a new file; null if none would be made
    unit: octal
    unknown: -1
    show: wide
  dirfd:
    description: The descriptor that a relative path starts from; null for the working directory
    unknown: -100
    show: never
  path:
    description: The path as the program passed it, up to 4095 bytes
    width: 24
    essential: true
  fullPath:
    description: The path, joined to the folder that it starts from
    title: FULL-PATH
    show: wide
metrics:
  calls_total: {type: counter, description: "Files opened, and attempts that failed", labels: [error]}
