abi: 1
name: trace-gc
description: Garbage collections of JVM and Python processes
bufferSize: 2Mi
params:
  language:
    type: choice
    choices: [all, jvm, python]
    default: all
    description: Which runtimes to probe
  minDuration:
    type: duration
    default: 0s
    variable: min_duration_ns
    live: true
    description: Leave out collections shorter than this
fields:
  language:
    description: The runtime
    meaning: gc-runtime
    values: {JVM: jvm, PYTHON: python}
    title: LANG
    width: 6
  kind:
    description: A pause stops the program; a cycle is concurrent work
    meaning: gc-kind
    values: {PAUSE: pause, CYCLE: cycle}
    width: 5
    essential: true
  collector:
    description: The JVM's collector
    values: {SERIAL: Serial, PARALLEL: Parallel, G1: G1, ZGC: ZGC, SHENANDOAH: Shenandoah}
  generation:
    description: What was collected, where known; a number for Python
    meaning: gc-generation
    values: {YOUNG: young, OLD: old, FULL: full, PYTHON_0: 0, PYTHON_1: 1, PYTHON_2: 2}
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
    description: JVM heap in use before, where the JVM reports it
    meaning: gc-heap-before
    unit: bytes
    unknown: -1
    title: BEFORE
    width: 7
  heapAfterBytes:
    description: JVM heap in use after, where the JVM reports it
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
    description: The JVM's name for the pause, such as G1CollectForAllocation
    unknown: ""
    show: wide
    width: 22
  manager:
    description: The JVM's memory manager, as JMX names it
    unknown: ""
    show: never
metrics:
  duration_seconds:
    type: histogram
    description: How long pauses and concurrent cycles took
    field: durationNs
    labels: [language, kind, generation]
    buckets: [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10]
  heap_after_bytes: {type: gauge, description: JVM heap in use after the latest collection, field: heapAfterBytes}
  collected_objects_total: {type: counter, description: Unreachable objects that Python found, field: collected}
targets:
  - {set: jvm-gc, when: {language: [all, jvm]}}
  - {set: cpython-gc, when: {language: [all, python]}}
