abi: 1
name: profile-runqueue
description: A histogram of how long threads waited for a CPU
bufferSize: 64Ki
histograms:
  - {label: Waits for a CPU in microseconds, value: durationUs}
