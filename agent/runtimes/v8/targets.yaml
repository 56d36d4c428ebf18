# V8's target sets. A gadget that names a set must define every program that the set lists.

# The pauses of Node's collector. The probe for ends comes first, so that no start is seen without its end.
v8-gc:
  - name: node
    title: Node
    files: ["libnode.so*", node, nodejs]
    anyExecutable: true
    defines: [_ZN4node5StartEiPPc]
    reader: v8
    hint: Use Node 18 or later, such as the official node image, without --use-largepages.
    methods:
      - name: symbol
        cookie: 1
        probes:
          - {program: node_pause_end, site: symbol_end}
          - {program: node_pause_start, site: symbol_start}
      - name: located
        cookie: 2
        probes:
          - {program: node_pause_end, site: located_end}
          - {program: node_pause_start, site: located_start}
