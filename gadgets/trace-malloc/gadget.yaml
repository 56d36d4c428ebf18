abi: 1
name: trace-malloc
description: Memory allocated during the trace and not yet freed, by stack
bufferSize: 64Ki
poll: [report]
params:
  minBytes: {type: integer, default: 0, min: 0, variable: min_bytes, live: true, description: Leave out smaller allocations}
totals:
  label: Outstanding allocations
  gauge: true
  userStack: true
  key:
    comm: {description: The name of the first thread that allocated there}
  sums:
    bytes: {description: The bytes asked for; the count is of blocks, unit: bytes}
targets:
  - name: allocator
    title: allocator
    files: [c, "libjemalloc.so*", "libtcmalloc*.so*", "libmimalloc.so*"]
    anyExecutable: true
    defines: [malloc]
    methods:
      - name: symbol
        # Frees and returns come first, so that no allocation is seen without them.
        probes:
          - {program: free_entered, symbols: [free]}
          - {program: returned, symbols: [malloc]}
          - {program: returned, symbols: [calloc], optional: true}
          - {program: returned, symbols: [realloc], optional: true}
          - {program: returned, symbols: [aligned_alloc], optional: true}
          - {program: returned, symbols: [memalign], optional: true}
          - {program: returned, symbols: [posix_memalign], optional: true}
          - {program: realloc_entered, symbols: [realloc], optional: true}
          - {program: malloc_entered, symbols: [malloc]}
          - {program: calloc_entered, symbols: [calloc], optional: true}
          - {program: aligned_entered, symbols: [aligned_alloc], optional: true}
          - {program: aligned_entered, symbols: [memalign], optional: true}
          - {program: posix_entered, symbols: [posix_memalign], optional: true}
