abi: 1
name: trace-syscalls
description: Every system call, with its arguments, result and duration, as in strace
missesIoUring: [any]
bufferSize: 16Mi
params:
  failedOnly: {type: boolean, default: false, variable: failed_only, live: true, description: Report only calls that failed}
  minDuration: {type: duration, default: 0s, variable: min_duration_ns, live: true, description: Leave out calls quicker than this}
fields:
  name: {description: The call; null for a number that Linux 7.3 does not have, width: 14, essential: true}
  number: {description: Its number; null for a 32-bit call, unknown: -1, show: wide}
  number32: {description: The number of a 32-bit call; null for any other, unknown: -1, show: wide}
  result: {description: What it returned; null if it failed or does not return, unknown: -1}
  error:
    description: Why it failed, such as ENOENT; null on success
    format: errno
    width: 7
  durationNs: {description: How long it took; null if it does not return or seccomp refused it, unit: nanoseconds, unknown: -1, title: DURATION}
  args: {description: "The arguments as text: numbers, paths of up to 255 bytes, and socket addresses", width: 24, essential: true}
