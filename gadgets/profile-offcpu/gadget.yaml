abi: 1
name: profile-offcpu
description: The stacks in which threads sleep or block the longest
bufferSize: 64Ki
atContextSwitch: hand_over
totals:
  label: Stacks asleep
  userStack: true
  unwind: samples
  key:
    comm: {description: The thread's name}
  sums:
    asleepNs: {description: The time from going to sleep until running again, unit: nanoseconds, title: ASLEEP}
