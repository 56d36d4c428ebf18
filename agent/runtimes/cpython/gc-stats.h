// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reads the counters behind gc.get_stats(). Comparing them before and after a call of the collector shows which
// generation it collected, if any. The call's arguments are not enough, because from Python 3.13 the collector picks
// the generation itself and may return without collecting. gc-stats.ts reads the same counters for the agent.
//
// Sources, in github.com/python/cpython: Include/internal/pycore_gc.h and pycore_interp_structs.h.
#pragma once

#include "layout.h"

#define SEARCHED_WORDS 2048

// This mirrors CPython's struct gc_generation_stats, or from 3.15 a part of it.
struct generation_stats {
	__u64 collections, collected, uncollectable;
};

struct python_stats {
	struct generation_stats generations[GENERATIONS];
};

// Where a thread has found the counters, which is at the same offset in each interpreter.
struct stats_search {
	__u64 owner;
	__u64 offset;
};

// Before 3.13, the collector's state has a list for each generation, a pointer to the first list, the list of
// permanent objects, and then the counters. Their offset is not published, but the pointer can be recognised.
static long check_stats_word(__u32 index, struct stats_search *search)
{
	__u64 address = search->owner + index * sizeof(__u64);
	// Some builds align the lists to only four bytes, which leaves padding after them.
	__u64 lists_bytes = (address - python_word(address)) & ~7ULL;

	if (lists_bytes != GENERATIONS * 24 && lists_bytes != GENERATIONS * 32 && lists_bytes != GENERATIONS * 48)
		return 0;

	__u64 list_bytes = lists_bytes / GENERATIONS;
	// The largest lists are Python 3.7's, which are aligned like a long double.
	__u64 permanent = address + (list_bytes == 48 ? 16 : 8);
	__u64 stats = permanent + list_bytes;

	if (!python_word(permanent) || python_int(stats + sizeof(struct python_stats)) > 1)
		return 0;
	search->offset = stats - search->owner;
	return 1;
}

// Returns the address of the counters in `search->owner`, which is an interpreter or else the runtime, or zero.
static __always_inline __u64 find_python_stats(struct cpython_facts *facts, struct stats_search *search)
{
	if (!search->owner)
		return 0;
	switch (facts->stats.place) {
	case SEARCH_INTERPRETER:
	case SEARCH_RUNTIME:
		if (!search->offset) {
			struct stats_search copy = *search;

			bpf_loop(SEARCHED_WORDS, check_stats_word, &copy, 0);
			search->offset = copy.offset;
		}
		return search->offset ? search->owner + search->offset : 0;
	case STATIC_VARIABLE:
	case IN_INTERPRETER:
		return search->owner + facts->stats.offset;
	case BEHIND_POINTER:
		return python_word(search->owner + facts->stats.offset);
	default:
		return 0;
	}
}

// Returns whether the counters could be read.
__noinline int read_python_stats(struct cpython_facts *facts, __u64 address, struct python_stats *stats)
{
	if (!facts || !address || !stats)
		return false;
	if (facts->stats.place != BEHIND_POINTER)
		return !bpf_probe_read_user(stats, sizeof(*stats), (void *)address);

	// Each generation has a ring of running totals, and the index of the latest.
	for (int generation = 0; generation < GENERATIONS; generation++) {
		__u64 index = python_byte(address + facts->stats.generations[generation].index);
		__u64 item = address + facts->stats.generations[generation].first + index * facts->stats.item_bytes;

		if (bpf_probe_read_user(&stats->generations[generation], sizeof(struct generation_stats), (void *)item))
			return false;
	}
	return true;
}

static __always_inline __u64 total_collections(const struct python_stats *stats)
{
	return stats->generations[0].collections + stats->generations[1].collections +
	       stats->generations[2].collections;
}
