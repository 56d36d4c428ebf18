abi: 1
name: trace-signal
description: Signals sent to selected processes, or by them
params:
  signal: {type: integer, default: 0, min: 0, max: 64, variable: only_signal, live: true, description: "Only this signal, by number; 0 for all"}
  routine: {type: boolean, default: false, variable: with_routine, live: true, description: "Include SIGCHLD, SIGURG, SIGPROF and signal 0, which runtimes send all the time"}
fields:
  signal: {description: The signal's name; null for a real-time signal and for signal 0, essential: true}
  number: {description: Its number, show: wide}
  origin: {description: "Who sent it: the kernel, this container, or a process outside"}
  senderPid: {description: The sending process; null unless it is in the container, unknown: 0, title: FROM, width: 7}
  senderComm: {description: Its name, unknown: "", title: FROM-COMM}
  targetPid: {description: The receiving process; null if it is outside the container or nothing was sent, unknown: 0, title: TO, width: 7}
  targetComm: {description: Its name, unknown: "", title: TO-COMM, show: wide}
  result: {description: "delivered, ignored, pending (one was queued already), overflow, failed, or checked (by signal 0)"}
  error: {description: "Why the call failed, such as EPERM; null otherwise", format: errno, width: 7}
  requestedPid: {description: "For failed and checked, the target as the sender gave it; null for a pidfd", unknown: -2147483648, title: ASKED, show: wide}
metrics:
  signals_total: {type: counter, description: Signals sent and received, labels: [signal, origin], when: {result: [delivered, ignored, pending, overflow]}}
