abi: 1
name: profile-blockio
description: How long block devices take over the pods' reads and writes
bufferSize: 64Ki
tick: count_remaining
histograms:
  - {label: Reads in microseconds, value: latencyUs}
  - {label: Writes in microseconds, value: latencyUs}
