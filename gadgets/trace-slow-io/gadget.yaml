abi: 1
name: trace-slow-io
description: File reads, writes, opens and syncs that took long
missesIoUring: [file-io, sync, open]
bufferSize: 4Mi
params:
  minDuration: {type: duration, default: 10ms, variable: min_duration_ns, live: true, description: Leave out calls quicker than this}
fields:
  operation: {description: What the call did, values: {READ: read, WRITE: write, OPEN: open, SYNC: sync, ALLOCATE: allocate}, title: OP, essential: true}
  durationNs: {description: How long it took, unit: nanoseconds, title: DURATION, essential: true}
  bytes: {description: How many bytes it moved; null unless it read or wrote, unit: bytes, unknown: -1, width: 7}
  error:
    description: Why it failed, such as ENOENT; null on success
    format: errno
    width: 7
  path: {description: The file's full path; for a failed open the path as passed; null for a sync of everything, width: 24, essential: true}
