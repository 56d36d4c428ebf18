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
  unwind: probes
  key:
    kind: {description: "The kind of function that allocated: malloc, calloc, realloc, aligned, strdup or new"}
    comm: {description: The name of the first thread that allocated there}
  labels: [kind]
  sums:
    bytes: {description: The bytes asked for; the count is of blocks, unit: bytes}
targets:
  - name: allocator
    title: allocator
    files: [c, "libjemalloc*.so*", "libtcmalloc*.so*", "libmimalloc*.so*"]
    anyExecutable: true
    contains: [malloc, calloc, je_malloc, _rjem_malloc, _rjem_mallocx, tc_malloc, mi_malloc, mi_malloc_aligned, _Znwm]
    # Messages of glibc, jemalloc, tcmalloc and mimalloc.
    mentions: ["malloc(): memory corruption", "<jemalloc>: ", "Attempt to free invalid pointer", "mimalloc: warning: "]
    hint: Run a build of the program that keeps its symbols, or that uses a shared allocator.
    methods:
      - name: symbol
        # Frees come first, so that no allocation is seen without them. The names that start with _Z are those of
        # C++'s operator delete (_Zdl, _Zda) and operator new (_Znw, _Zna).
        probes:
          - program: free_entered
            optional: true
            functions: [free, cfree, free_sized, free_aligned_sized, dallocx, sdallocx,
              je_free, je_free_sized, je_free_aligned_sized, je_dallocx, je_sdallocx, je_free_with_usize,
              _rjem_free, _rjem_free_sized, _rjem_free_aligned_sized, _rjem_dallocx, _rjem_sdallocx,
              tc_free, tc_cfree, tc_free_sized, tc_free_aligned_sized, tc_delete*,
              mi_free, mi_cfree, mi_free_size, mi_free_aligned, mi_free_size_aligned, mi_free_small, mi_ufree]
          - {program: free_entered, optional: true, functions: [_ZdlPv, _ZdlPvm, _ZdlPvRKSt9nothrow_t, _ZdlPvSt11align_val_t*, _ZdlPvmSt11align_val_t]}
          - {program: free_entered, optional: true, functions: [_ZdaPv, _ZdaPvm, _ZdaPvRKSt9nothrow_t, _ZdaPvSt11align_val_t*, _ZdaPvmSt11align_val_t]}
          - {program: free_entered, optional: true, functions: [je_free_default, je_sdallocx_default]}
          - {program: heap_destroyed, optional: true, functions: [mi_heap_destroy]}
          - {program: heap_deleted, optional: true, functions: [mi_heap_delete]}
          - program: realloc_entered
            exit: returned
            optional: true
            functions: [realloc, rallocx, je_realloc, je_rallocx, je_realloc_with_usize, _rjem_realloc, _rjem_rallocx,
              tc_realloc, mi_realloc, mi_rezalloc, mi_realloc_aligned, mi_realloc_aligned_at, mi_rezalloc_aligned*, mi_expand, mi_urealloc]
          - {program: reallocf_entered, exit: returned, optional: true, functions: [reallocf, mi_reallocf]}
          - {program: reallocarray_entered, exit: returned, optional: true, functions: [reallocarray, mi_reallocarray, mi_reallocn, mi_recalloc, mi_recalloc_aligned*]}
          - {program: xallocx_entered, exit: returned, optional: true, functions: [xallocx, je_xallocx, _rjem_xallocx]}
          - {program: heap_realloc_entered, exit: returned, optional: true, functions: [mi_heap_realloc, mi_heap_realloc_aligned*, mi_heap_rezalloc*, mi_theap_realloc]}
          - program: new_entered
            exit: returned
            optional: true
            functions: [_Znwm, _Znam, _ZnwmRKSt9nothrow_t, _ZnamRKSt9nothrow_t,
              tc_new, tc_newarray, tc_new_nothrow, tc_newarray_nothrow, mi_new, mi_new_nothrow]
          - program: aligned_new_entered
            exit: returned
            optional: true
            functions: [_ZnwmSt11align_val_t*, _ZnamSt11align_val_t*, tc_new_aligned*, tc_newarray_aligned*, mi_new_aligned*]
          - {program: array_new_entered, exit: returned, optional: true, functions: [mi_new_n]}
          - {program: copy_entered, exit: returned, optional: true, functions: [mi_strdup, mi_strndup]}
          # These call malloc, whose return is enough.
          - {program: copy_entered, optional: true, functions: [strdup, strndup]}
          - program: malloc_entered
            exit: returned
            optional: true
            functions: [malloc, valloc, pvalloc, mallocx, je_malloc, je_valloc, je_pvalloc, je_mallocx, je_malloc_with_usize,
              _rjem_malloc, _rjem_valloc, _rjem_mallocx, tc_malloc, tc_valloc, tc_pvalloc, tc_malloc_skip_new_handler,
              mi_malloc, mi_zalloc, mi_malloc_small, mi_zalloc_small, mi_malloc_aligned, mi_malloc_aligned_at, mi_zalloc_aligned*,
              mi_valloc, mi_pvalloc, mi_umalloc*, mi_uzalloc*]
          - program: calloc_entered
            exit: returned
            optional: true
            functions: [calloc, je_calloc, je_calloc_with_usize, _rjem_calloc, tc_calloc, mi_calloc, mi_mallocn, mi_calloc_aligned*, mi_ucalloc]
          - program: aligned_entered
            exit: returned
            optional: true
            functions: [aligned_alloc, memalign, je_aligned_alloc, je_memalign, _rjem_aligned_alloc, _rjem_memalign,
              tc_memalign, mi_aligned_alloc, mi_memalign]
          - program: posix_entered
            exit: returned
            optional: true
            functions: [posix_memalign, je_posix_memalign, _rjem_posix_memalign, tc_posix_memalign, mi_posix_memalign]
          - program: heap_malloc_entered
            exit: returned
            optional: true
            functions: [mi_heap_malloc, mi_heap_malloc_small, mi_heap_malloc_aligned*, mi_heap_zalloc*, mi_theap_malloc*, mi_theap_zalloc*]
          - {program: heap_calloc_entered, exit: returned, optional: true, functions: [mi_heap_calloc, mi_heap_calloc_aligned, mi_heap_mallocn, mi_theap_calloc]}
          # jemalloc's slow paths, which take every large block even where its fast paths have been inlined.
          - {program: malloc_entered, exit: returned, optional: true, functions: [je_malloc_default]}
          - {program: realloc_entered, exit: returned, optional: true, functions: [do_rallocx]}
  # Here operator new calls the allocator, so its probe only has to note who called it.
  - name: cxx
    title: C++ library
    files: ["libstdc++.so*", "libc++.so*", "libc++abi.so*"]
    defines: [_Znwm]
    methods:
      - name: symbol
        probes:
          - {program: new_entered, functions: [_Znwm, _Znam, _ZnwmRKSt9nothrow_t, _ZnamRKSt9nothrow_t]}
          - {program: aligned_new_entered, optional: true, functions: [_ZnwmSt11align_val_t*, _ZnamSt11align_val_t*]}
