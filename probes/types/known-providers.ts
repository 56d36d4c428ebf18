// Names and types for the arguments of well-known USDT probes. A binary records only their sizes.

const text = (name: string): string => `char *${name}, size_t ${name}_length`;
const METHOD = `${text("class")}, ${text("method")}, ${text("signature")}`;
const MONITOR = `long thread_id, void *monitor, ${text("class")}`;
const C_LIBRARY_THREADS = {
  pthread_create: "pthread_t *thread, void *attributes, void *start, void *argument",
  pthread_start: "pthread_t thread, void *start, void *argument",
  pthread_join: "pthread_t thread",
  "mutex_init mutex_destroy mutex_entry mutex_acquired mutex_release": "void *mutex",
  "cond_destroy cond_signal cond_broadcast": "void *condition",
  cond_wait: "void *condition, void *mutex",
};

/** By provider, then by the probes that share a signature. */
const SIGNATURES: Record<string, Record<string, string>> = {
  hotspot: {
    gc__begin: "bool full",
    "mem__pool__gc__begin mem__pool__gc__end": `${text("manager")}, ${text("pool")}, u64 initial, u64 used, u64 committed, u64 max`,
    "vmops__request vmops__begin vmops__end": `${text("operation")}, int mode`,
    "class__loaded class__unloaded": `${text("class")}, void *loader, bool shared`,
    "thread__start thread__stop": `${text("name")}, long thread_id, long native_id, bool daemon`,
    thread__park__begin: "void *parker, bool absolute, long time",
    "thread__park__end thread__unpark": "void *parker",
    method__compile__begin: `${text("compiler")}, ${METHOD}`,
    method__compile__end: `${text("compiler")}, ${METHOD}, bool success`,
    compiled__method__load: `${METHOD}, void *code, size_t code_size`,
    compiled__method__unload: METHOD,
    "method__entry method__return": `long thread_id, ${METHOD}`,
    object__alloc: `long thread_id, ${text("class")}, size_t size`,
    "monitor__contended__enter monitor__contended__entered monitor__contended__exit": MONITOR,
    "monitor__waited monitor__notify monitor__notifyAll": MONITOR,
    monitor__wait: `${MONITOR}, long timeout_ms`,
  },
  python: {
    gc__start: "int generation",
    gc__done: "long collected",
    "function__entry function__return line": "char *filename, char *function, int line",
    import__find__load__start: "char *module",
    import__find__load__done: "char *module, int found",
    audit: "char *event, void *arguments",
  },
  libc: {
    ...C_LIBRARY_THREADS,
    "setjmp longjmp longjmp_target": "void *buffer, int value, void *target",
    "memory_sbrk_more memory_sbrk_less": "void *address, size_t size",
    "memory_heap_new memory_heap_free memory_heap_more memory_heap_less": "void *heap, size_t size",
    "memory_malloc_retry memory_calloc_retry": "size_t size",
    memory_realloc_retry: "size_t size, void *block",
    memory_arena_new: "void *arena, size_t size",
    memory_arena_retry: "size_t size, void *arena",
  },
  // Before glibc 2.34.
  libpthread: C_LIBRARY_THREADS,
  postgresql: {
    "transaction__start transaction__commit transaction__abort": "u32 transaction_id",
    "query__start query__done query__parse__start query__parse__done": "char *query",
    "query__rewrite__start query__rewrite__done": "char *query",
    statement__status: "char *status",
    checkpoint__start: "int flags",
    checkpoint__done: "int buffers_written, int buffers, int wal_added, int wal_removed, int wal_recycled",
    "lwlock__acquire lwlock__wait__start lwlock__wait__done lwlock__condacquire": "char *tranche, int mode",
    lwlock__release: "char *tranche",
    "lock__wait__start lock__wait__done": "u32 tag1, u32 tag2, u32 tag3, u32 tag4, u32 lock_type, int mode",
    sort__start: "int sort_type, bool unique, int keys, int work_mem_kib, bool random_access, int parallel",
    sort__done: "bool external, long space",
  },
};

/** As a .d file. */
export const KNOWN_PROVIDERS = Object.entries(SIGNATURES)
  .map(([provider, groups]) => {
    const probes = Object.entries(groups).flatMap(([names, signature]) =>
      names.split(" ").map((name) => `probe ${name}(${signature});`),
    );
    return `provider ${provider} { ${probes.join(" ")} };`;
  })
  .join("\n");
