abi: 1
name: trace-gc
description: Garbage collections of the JVM, Python, Go, Node and .NET, and what each pause waited for
bufferSize: 2Mi
params:
  language:
    type: choice
    choices: [all, jvm, python, go, node, dotnet]
    default: all
    description: Which runtimes to probe
  minDuration:
    type: duration
    default: 0s
    variable: min_duration_ns
    live: true
    description: Leave out collections shorter than this
  safepoints:
    type: boolean
    default: false
    variable: reports_safepoints
    description: Also report the stops that are not for a collection, such as a JVM's thread dumps
fields:
  language:
    description: The runtime
    meaning: gc-runtime
    values: {JVM: jvm, PYTHON: python, GO: go, NODE: node, DOTNET: dotnet}
    title: LANG
    width: 6
  kind:
    description: A pause stops the program; a cycle is concurrent work; a safepoint stops it for something else
    meaning: gc-kind
    values: {PAUSE: pause, CYCLE: cycle, SAFEPOINT: safepoint}
    width: 5
    essential: true
  collector:
    description: The collector of a JVM or of .NET
    values:
      {SERIAL: Serial, PARALLEL: Parallel, G1: G1, ZGC: ZGC, SHENANDOAH: Shenandoah, CMS: CMS, WORKSTATION: Workstation, SERVER: Server}
  generation:
    description: What was collected, where known; a number for Python and .NET
    meaning: gc-generation
    values: {YOUNG: young, OLD: old, FULL: full, GENERATION_0: 0, GENERATION_1: 1, GENERATION_2: 2}
    title: GEN
    width: 5
    essential: true
  durationNs:
    description: How long it took; the event's time is its end
    meaning: gc-duration
    unit: nanoseconds
    title: DURATION
    essential: true
  heapBeforeBytes:
    description: Heap in use before
    meaning: gc-heap-before
    unit: bytes
    unknown: -1
    title: BEFORE
    width: 7
  heapAfterBytes:
    description: Heap in use after
    meaning: gc-heap-after
    unit: bytes
    unknown: -1
    title: AFTER
    width: 7
  collected:
    description: Unreachable objects that Python found
    unknown: -1
  collections:
    description: Collections in this event; above 1 when a JVM ran young and full in one pause
    unknown: -1
    show: never
  source:
    description: How the probes were placed
    values: {USDT: usdt, SYMBOL: symbol, LOCATED: located}
    show: wide
    width: 7
  operation:
    description: The runtime's name for the stop, such as G1CollectForAllocation
    meaning: gc-operation
    unknown: ""
    show: wide
    width: 22
  manager:
    description: The JVM's memory manager, as JMX names it
    unknown: ""
    show: never
  timeToSafepointNs:
    description: Time spent stopping the threads, before durationNs
    meaning: gc-time-to-safepoint
    unit: nanoseconds
    unknown: -1
    title: TO-STOP
    show: wide
  throttledNs:
    description: How much of timeToSafepointNs and durationNs the container was held by a CPU quota
    meaning: gc-throttled
    unit: nanoseconds
    unknown: -1
    title: THROTTLED
  runQueueNs:
    description: How much of them was spent waiting for a CPU otherwise
    meaning: gc-run-queue
    unit: nanoseconds
    unknown: -1
    title: RUN-QUEUE
    show: wide
  majorFaults:
    description: Page faults during the pause that waited for a disk
    meaning: gc-major-faults
    unknown: -1
    title: FAULTS
    show: wide
  heapMaxBytes:
    description: The heap's limit
    meaning: gc-heap-max
    unit: bytes
    unknown: -1
    title: MAX
    width: 7
    show: wide
  memoryLimitBytes:
    description: The container's memory limit, or a tighter one above it; null if there is none
    meaning: gc-memory-limit
    unit: bytes
    unknown: -1
    show: never
  cpuLimitMillicores:
    description: The container's CPU limit, or a tighter one above it; null if there is none
    meaning: gc-cpu-limit
    unknown: -1
    show: never
  cause:
    description: Why it ran, in the runtime's own words, such as Allocation Failure
    meaning: gc-cause
    unknown: ""
    width: 22
  trigger:
    description: The Python code that set it off, as FILE:LINE in FUNCTION
    meaning: gc-trigger
    show: wide
metrics:
  duration_seconds:
    type: histogram
    description: How long pauses and concurrent cycles took
    field: durationNs
    when: {kind: [pause, cycle]}
    labels: [language, kind, generation]
    buckets: [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10]
  heap_after_bytes:
    type: gauge
    description: Heap in use after the latest collection, summed over the running processes
    field: heapAfterBytes
    acrossProcesses: sum
    perThreadWhen: {language: [node]}
  collected_objects_total: {type: counter, description: Unreachable objects that Python found, field: collected, unit: "{object}"}
  stopped_seconds:
    type: histogram
    description: How long pauses and other safepoints stopped the program, with the time to safepoint
    field: durationNs
    plus: timeToSafepointNs
    when: {kind: [pause, safepoint]}
    labels: [language, kind]
    buckets: [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10]
  time_to_safepoint_seconds_total:
    type: counter
    description: The part of the time stopped that went on stopping the threads
    field: timeToSafepointNs
    when: {kind: [pause, safepoint]}
  throttled_seconds_total:
    type: counter
    description: The part of the time stopped in which a CPU quota held the container
    field: throttledNs
    when: {kind: [pause, safepoint]}
  run_queue_seconds_total:
    type: counter
    description: The part of the time stopped that went on waiting for a CPU, apart from throttling
    field: runQueueNs
    when: {kind: [pause, safepoint]}
  major_faults_total:
    type: counter
    description: Page faults that waited for a disk while the program was stopped
    field: majorFaults
    unit: "{fault}"
    when: {kind: [pause, safepoint]}
  collections_total:
    type: counter
    description: Pauses and concurrent cycles, by their cause
    when: {kind: [pause, cycle]}
    labels: [kind, cause]
    # A traced program can write any cause into its own memory.
    seriesPerContainer: 16
  heap_max_bytes:
    type: gauge
    description: The heap's limit, summed over the running processes
    field: heapMaxBytes
    acrossProcesses: sum
    perThreadWhen: {language: [node]}
  heap_after_ratio:
    type: gauge
    description: The share of its limit that the fullest running heap used after its latest collection
    field: heapAfterBytes
    dividedBy: heapMaxBytes
    acrossProcesses: max
    perThreadWhen: {language: [node]}
  memory_limit_bytes: {type: gauge, description: The container's memory limit at the latest collection, field: memoryLimitBytes}
targets:
  - {set: jvm-gc, when: {language: [all, jvm]}}
  - {set: cpython-gc, when: {language: [all, python]}}
  - {set: go-gc, when: {language: [all, go]}}
  - {set: v8-gc, when: {language: [all, node]}}
  - {set: dotnet-gc, when: {language: [all, dotnet]}}
