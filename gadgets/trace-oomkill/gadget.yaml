abi: 1
name: trace-oomkill
description: Processes that the kernel killed for lack of memory
bufferSize: 64Ki
fields:
  limitBytes: {description: The tightest memory limit on the victim's cgroup; null if it has none, unit: bytes, unknown: -1, title: LIMIT, essential: true}
  oomScoreAdj: {description: "How strongly the victim was preferred, from -1000 to 1000", title: SCORE-ADJ}
metrics:
  kills_total: {type: counter, description: Processes killed for want of memory}
