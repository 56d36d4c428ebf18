abi: 1
name: test-stacks
description: The real stacks of a USDT probe's hits
totals:
  label: Ticks
  userStack: true
  unwind: probes
  key:
    comm: {description: The thread's name}
  sums:
    argument: {description: The probe's first argument}
targets:
  - name: program
    title: The program
    files: [no-frame-pointers]
    methods:
      - name: usdt
        probes:
          - {program: fired, usdt: "bare:tick"}
