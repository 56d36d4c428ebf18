// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds the counters behind gc.get_stats() in CPython 3.9 to 3.13. Comparing the counters before and after a
// call of the collector shows which generation it collected, if any. The call's arguments are not enough,
// because 3.13 picks the generation inside the collector and may return without collecting.
//
// Sources, in github.com/python/cpython: Include/internal/pycore_gc.h and Include/cpython/pystate.h.
#pragma once

#include "../gc-event.h"

#define GENERATIONS 3
#define THREAD_INTERPRETER_OFFSET 16
#define SEARCHED_WORDS 2048

struct generation_list {
	__u64 next, previous;
	int threshold, count;
};

// This mirrors the part of CPython's struct _gc_runtime_state that is the same in all of these versions. The
// generations' lists come just before it, and `youngest` points to the first of them.
struct collector_state {
	__u64 youngest;
	struct generation_list permanent;
	struct {
		__u64 collections, collected, uncollectable;
	} stats[GENERATIONS];
	int collecting;
};

struct state_search {
	__u64 interpreter;
	__u64 found;
};

// Some builds, such as Debian 13's, align the lists to only four bytes, which leaves padding after them.
static __always_inline bool follows_lists(__u64 address, __u64 youngest)
{
	return address - youngest - GENERATIONS * sizeof(struct generation_list) < sizeof(__u64);
}

// Tests whether the collector's state starts at this word of the interpreter's struct. The state's offset
// changes between patch releases, but the state can be recognised by its pointer to the lists before it.
static long check_word(__u32 index, struct state_search *search)
{
	__u64 start = search->interpreter + index * sizeof(__u64);
	__u64 youngest;
	struct generation_list lists[GENERATIONS];
	struct collector_state state;

	if (bpf_probe_read_user(&youngest, sizeof(youngest), (void *)start) || !follows_lists(start, youngest) ||
	    bpf_probe_read_user(lists, sizeof(lists), (void *)youngest) ||
	    bpf_probe_read_user(&state, sizeof(state), (void *)start))
		return 0;
	if (!lists[0].next || !lists[1].next || !lists[2].next || !state.permanent.next ||
	    state.permanent.threshold || (__u32)state.collecting > 1)
		return 0;
	search->found = start;
	return 1;
}

static __always_inline __u64 interpreter_of(__u64 thread_state)
{
	__u64 interpreter = 0;

	bpf_probe_read_user(&interpreter, sizeof(interpreter),
			    (void *)thread_state + THREAD_INTERPRETER_OFFSET);
	return interpreter;
}

static __always_inline __u64 find_collector_state(__u64 interpreter)
{
	struct state_search search = { .interpreter = interpreter };

	if (interpreter)
		bpf_loop(SEARCHED_WORDS, check_word, &search, 0);
	return search.found;
}

static __always_inline bool read_collection_counts(__u64 address, __u64 counts[GENERATIONS])
{
	struct collector_state state;

	if (!address || bpf_probe_read_user(&state, sizeof(state), (void *)address) ||
	    !follows_lists(address, state.youngest))
		return false;
	for (int generation = 0; generation < GENERATIONS; generation++)
		counts[generation] = state.stats[generation].collections;
	return true;
}
