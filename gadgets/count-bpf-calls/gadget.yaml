abi: 1
name: count-bpf-calls
description: Calls to the functions of another loaded BPF program, with their time
clusterOnly: true
bufferSize: 64Ki
params:
  program: {type: string, description: "The BPF program's name or id, as top-bpf or bpftool shows it"}
  functions: {type: string, default: "*", description: "Its functions, separated by commas; * stands for anything"}
bpfFunctions:
  programs: [returned, entered]
  in: ${program}
  functions: ${functions}
totals:
  label: Calls of BPF functions
  key:
    id: {description: The program's id on its node}
    program: {description: Its name}
    function: {description: The function's name}
  sums:
    runNs: {description: "The time inside it, with its callees and these probes; the count is of calls", unit: nanoseconds, title: TIME}
