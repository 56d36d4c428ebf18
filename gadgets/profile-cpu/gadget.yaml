abi: 1
name: profile-cpu
description: The stacks that use the most CPU
bufferSize: 64Ki
# Not 100, which would keep in step with programs' own timers.
sampler: {program: sample, hertz: 99}
totals:
  label: Stacks on a CPU
  userStack: true
  unwind: samples
  key:
    comm: {description: The thread's name}
  sums:
    cpuNs: {description: The CPU time that the samples stand for, unit: nanoseconds, title: CPU}
