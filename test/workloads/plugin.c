// A library that is built in several variants under one name. The last lacks the function.
#if VARIANT < 3
__attribute__((noipa)) long serve(long request) { return 100 * VARIANT + request; }

// The old version of a symbol calls the new one.
__attribute__((noipa, symver("fetch@@V2"))) long fetch_new(long key, long flags) { return key + flags; }
__attribute__((symver("fetch@V1"))) long fetch_old(long key) { return fetch_new(key, 0); }
#endif
