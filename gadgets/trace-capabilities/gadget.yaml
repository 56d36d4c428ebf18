abi: 1
name: trace-capabilities
description: Capabilities that processes need, and whether they have them
params:
  unique: {type: boolean, default: true, variable: unique, live: true, description: Report each capability and verdict once for a process}
fields:
  capability: {description: The capability, width: 20, essential: true}
  granted: {description: Whether the process has it, essential: true}
  syscall: {description: The number of the system call that asked; null for a 32-bit call or none, unknown: -1}
  call: {description: That call's name, width: 14}
hooks:
  - name: capabilities
    methods:
      - {name: tracepoint, programs: [by_tracepoint]}
      - {name: fexit, programs: [by_function]}
      - {name: kprobe, programs: [probe_returned, probe_entered]}
