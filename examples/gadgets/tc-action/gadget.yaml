abi: 1
name: tc-action
description: The sizes of the frames on a pod's interfaces, in both directions
histograms:
  - {label: Frames in bytes, value: length}
