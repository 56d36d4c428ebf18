abi: 1
name: trace-exec
description: Programs started, and attempts that failed
bufferSize: 4Mi
params:
  env:
    type: boolean
    default: false
    variable: with_env
    description: Include the environment, which often holds secrets
  failed:
    type: boolean
    default: true
    variable: with_failed
    description: Include attempts that failed, such as a shell's search along PATH
fields:
  ppid:
    description: The parent's process id
    unknown: 0
    show: wide
    width: 7
  error:
    description: Why the call failed, such as ENOENT; null on success
    format: errno
    width: 7
  errno:
    description: The error's number; 0 on success
    member: error
    show: never
  truncated:
    description: True if args or env is incomplete
    show: wide
  cwd:
    description: The working directory
    show: wide
    width: 12
  filename:
    description: The path as the caller passed it
    show: never
  path:
    description: The real executable (links resolved; a script's interpreter), or on failure the path tried
    width: 20
  args:
    description: The arguments, argv[0] first, up to 48 KiB in all
    width: 24
    essential: true
  env:
    description: The environment, up to 16 KiB; null unless the env parameter is set
    show: never
metrics:
  calls_total: {type: counter, description: "Programs executed, and attempts that failed", labels: [error]}
