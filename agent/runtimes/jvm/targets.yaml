# HotSpot's target sets. A gadget that names a set must define every program that the set lists.

# Garbage collections. Probes attach in the order given. The probes for ends come first, so that no
# start is seen without its end. safepoint-sites.ts finds each site in whichever way the file allows.
jvm-gc:
  - name: jvm
    title: JVM
    files: [libjvm.so]
    reader: hotspot
    hint: Use a JDK that is based on HotSpot, of release 8 or later.
    methods:
      - name: usdt
        probes:
          - {program: jvm_pool_after, usdt: "hotspot:mem__pool__gc__end"}
          - {program: jvm_pool_before, usdt: "hotspot:mem__pool__gc__begin"}
          - {program: jvm_operation, usdt: "hotspot:vmops__begin"}
          - &end {program: jvm_safepoint_end, site: end}
          - &resume {program: jvm_safepoint_resume, site: resume, optional: true}
          - &synchronized
            program: jvm_safepoint_synchronized
            symbols: ["_ZN14RuntimeService29record_safepoint_synchronizedE*"]
            optional: true
          - &begin {program: jvm_safepoint_begin, site: begin}
      - name: symbol
        cookie: 1
        probes:
          - {program: jvm_manager_begin, symbols: ["_ZN15GCMemoryManager8gc_beginE*"]}
          - {program: jvm_heap_summary, symbols: ["_ZNK8GCTracer22report_gc_heap_summaryE*"]}
          - &operation {program: jvm_logged_operation, site: operation, optional: true}
          - *end
          - *resume
          - *synchronized
          - *begin
      - name: located
        cookie: 2
        probes: [*operation, *end, *resume, *begin]
