# HotSpot's target sets. A gadget that names a set must define every program that the set lists.

# Garbage collections. Probes attach in the order given. The probes for ends come first, so that no
# start is seen without its end.
jvm-gc:
  - name: jvm
    title: JVM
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
