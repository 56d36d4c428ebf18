abi: 1
name: timer
description: Programs that are still running some time after their exec
params:
  after: {type: duration, default: 1s, variable: after_ns, description: How long to wait}
fields:
  ageNs: {description: The time since the exec, unit: nanoseconds, title: AGE}
