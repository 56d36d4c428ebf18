abi: 1
name: snapshot-process
description: The processes that are running now
bufferSize: 8Mi
snapshot: [list_processes]
fields:
  ppid: {description: The parent process, unknown: 0, width: 7}
  state: {description: "The main thread's, or another's if that has exited: running, sleeping, blocked (uninterruptible), stopped or zombie", essential: true}
  threads: {description: "How many threads it has, with a main thread that has exited"}
  ageNs: {description: How long ago it started, unit: nanoseconds, title: AGE, width: 8}
  path: {description: The executable's full path; null for a zombie or kernel thread, width: 24, essential: true}
  mainThreadExited: {description: True if the main thread has exited and other threads go on, title: MAIN-EXITED, show: wide}
