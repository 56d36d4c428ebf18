abi: 1
name: kernel-functions
description: One mkdir, as each way to probe a kernel function sees it
fields:
  hook: {description: "ksyscall, kprobe, fentry, kretprobe or fexit"}
  mode: {description: The mode asked for; null in a kretprobe, unit: octal, unknown: -1}
  error: {description: "Why it failed; null on success, and at the entry", format: errno}
