abi: 1
name: profile-gc
description: Histograms of JVM and Python garbage collection pauses
bufferSize: 64Ki
params:
  language: {type: choice, choices: [all, jvm, python], default: all, description: Which runtimes to probe}
histograms:
  - {label: JVM pauses in microseconds, value: durationUs}
  - {label: Python pauses in microseconds, value: durationUs}
# The same as trace-gc's, which a test checks.
targets:
  - name: jvm
    title: JVM
    when: {language: [all, jvm]}
    files: [libjvm.so]
    hint: Use a HotSpot build that has its probes or symbols, such as Debian's OpenJDK or Temurin.
    methods:
      - name: usdt
        probes:
          - {program: jvm_pause_end, usdt: "hotspot:gc__end"}
          - {program: jvm_pool_after, usdt: "hotspot:mem__pool__gc__end", optional: true}
          - {program: jvm_pool_before, usdt: "hotspot:mem__pool__gc__begin", optional: true}
          - {program: jvm_operation, usdt: "hotspot:vmops__begin", optional: true}
          - {program: jvm_pause_begin, usdt: "hotspot:gc__begin"}
      - name: symbol
        probes:
          - {program: jvm_notify_end, symbols: [_ZN15VM_GC_Operation13notify_gc_endEv]}
          - {program: jvm_manager_end, symbols: ["_ZN15GCMemoryManager6gc_endE*"], optional: true}
          - {program: jvm_manager_begin, symbols: ["_ZN15GCMemoryManager8gc_beginE*"], optional: true}
          - {program: jvm_notify_begin, symbols: [_ZN15VM_GC_Operation15notify_gc_beginEb]}
  - name: python
    title: Python
    when: {language: [all, python]}
    files: ["libpython*", "python*", "libpypy*"]
    anyExecutable: true
    defines: [Py_Initialize, PyPy_IsInitialized]
    hint: Use a CPython build that has its probes or symbols, such as Debian's or the full python image.
    methods:
      - name: usdt
        probes:
          - {program: python_gc_done, usdt: "python:gc__done"}
          - {program: python_gc_start, usdt: "python:gc__start"}
      - name: symbol
        cookie: 1
        probes:
          - {program: python_gc_leave, symbols: &collector [gc_collect_main, collect, _PyGC_Collect]}
          - {program: python_gc_enter, symbols: *collector}
      - name: located
        cookie: 2
        probes:
          - {program: python_gc_leave, referencing: &messages ["gc: collecting generation", "gc: done"]}
          - {program: python_gc_enter, referencing: *messages}
