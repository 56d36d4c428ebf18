// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Works out which caller of a free-threaded build's collector function really collected.
//
// Any number of threads may be in that function. One collects and the others return at once, but those may still see
// the counters move. A collection stops the world, and a thread cannot be stopped on its way straight through the
// function. So the thread that collects is alone there at some moment, and nobody else is until it has left.
//
// Source, in github.com/python/cpython: gc_collect_main in Python/gc_free_threading.c.
#pragma once

#include "gc-stats.h"

#define CALLER_COUNT_SHIFT 48

// The threads that are in one interpreter's collector function.
struct python_callers {
	// The sum of their tickets. A ticket has 1 in its top bits, so those bits count the threads, and the sum of a
	// single ticket says whose it is.
	__u64 tickets;
	__u64 last_alone;
	// The counters as they stood when the latest collection was reported.
	struct python_stats reported;
};

GC_PROCESS_STATE(python_callers, struct python_callers, 1024);

static __always_inline struct python_callers *callers_of(__u64 cookie, __u64 instance)
{
	struct tg_tally_key key;

	if (!tg_tally_key_of(&key, cookie, instance))
		return NULL;

	struct python_callers *callers = bpf_map_lookup_elem(&python_callers, &key);

	if (callers)
		return callers;

	static const struct python_callers none;

	bpf_map_update_elem(&python_callers, &key, &none, BPF_NOEXIST);
	return bpf_map_lookup_elem(&python_callers, &key);
}

static __always_inline __u64 new_ticket(void)
{
	return 1ULL << CALLER_COUNT_SHIFT | bpf_get_prandom_u32();
}

// Adds a ticket, or takes it away if it is negated. Returns whether one thread is then alone.
static __always_inline bool change_callers(struct python_callers *callers, __u64 ticket)
{
	__sync_fetch_and_add(&callers->tickets, ticket);

	__u64 tickets = *(volatile __u64 *)&callers->tickets;

	if (tickets >> CALLER_COUNT_SHIFT != 1)
		return false;
	callers->last_alone = tickets;
	return true;
}

// Call this before taking the ticket away. It leaves the counters from just before the collection in `before`.
static __always_inline bool claim_collection(struct python_callers *callers, __u64 ticket,
					     struct python_stats *before, const struct python_stats *after)
{
	if (callers->last_alone != ticket && callers->tickets != ticket)
		return false;
	if (total_collections(&callers->reported) >= total_collections(before))
		*before = callers->reported;
	if (total_collections(after) <= total_collections(before))
		return false;
	callers->reported = *after;
	return true;
}
