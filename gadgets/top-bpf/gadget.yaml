abi: 1
name: top-bpf
description: The BPF programs that run most often and longest
clusterOnly: true
bufferSize: 64Ki
bpfStatistics: true
poll: [count_held, count_rest]
totals:
  label: Busiest BPF programs
  key:
    id: {description: "The program's id on its node, as bpftool shows it"}
    type: {description: "Its type, such as tracing or sched_cls"}
    name: {description: The first 15 characters of its name}
  sums:
    runNs: {description: The time that it ran; the count is of runs, unit: nanoseconds, title: TIME}
