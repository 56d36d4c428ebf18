// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Hands the current task to the node's unwinder, which finds its real stack and sends that to the agent.
//
// The handover is a tail call, so the gadget never sees the stack. It takes a ticket first, and reports what it has
// measured under that ticket. The agent brings the two together. docs/stacks.md has an example.
#pragma once

#include "layout.h"
#include "select.h"

#define TG_UNWIND_WINDOW_NS 100000000
// A trace may unwind this many stacks in each window. After that, it may unwind as many again for threads that have had
// none in the window, so that a busy thread cannot crowd out the others.
#define TG_UNWINDS_PER_WINDOW 400
#define TG_UNWIND_THREAD_SLOTS 2048
#define TG_TICKET_BITS 48

// The agent sets this before loading. While it is false, the verifier leaves out all that depends on it.
const volatile bool tg_unwinds;

// The trace's number with the unwinder. It is zero while there is no unwinder.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} tg_unwinder_client SEC(".maps");

// The containers that the unwinder may read. Key 0 stands for whatever is selected outside containers. `tg_cgroups`
// will not do, because it also admits new containers of which the agent has not heard yet.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 4096);
	__type(key, __u64);
	__type(value, __u8);
} tg_unwound_cgroups SEC(".maps");

struct tg_unwind_counts {
	__u64 tickets, window, used_in_window;
	// By a hash of the thread, the last window in which it was unwound.
	__u16 thread_windows[TG_UNWIND_THREAD_SLOTS];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct tg_unwind_counts);
} tg_unwind_counts SEC(".maps");

// The unwinder takes the ticket from here.
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} tg_ticket SEC(".maps");

// Holds the unwinder's first program. All programs that use one such map must be of the same type.
#define TG_UNWINDER_ENTRY(name)                        \
	struct {                                       \
		__uint(type, BPF_MAP_TYPE_PROG_ARRAY); \
		__uint(max_entries, 1);                \
		__type(key, __u32);                    \
		__type(value, __u32);                  \
	} name SEC(".maps")

TG_UNWINDER_ENTRY(tg_unwinder);

// CPUs may race here, which blurs the limit a little and does no other harm.
static __always_inline bool tg_is_within_unwind_rate(struct tg_unwind_counts *counts)
{
	__u64 window = bpf_ktime_get_ns() / TG_UNWIND_WINDOW_NS;
	__u16 *thread_window = &counts->thread_windows[bpf_get_current_pid_tgid() % TG_UNWIND_THREAD_SLOTS];

	if (counts->window != window) {
		counts->window = window;
		counts->used_in_window = 0;
	}
	if (counts->used_in_window >= TG_UNWINDS_PER_WINDOW * (*thread_window == (__u16)window ? 1 : 2))
		return false;
	*thread_window = window;
	counts->used_in_window++;
	return true;
}

static __always_inline bool tg_may_be_unwound(void)
{
	__u64 id = tg_cgroup_id(tg_current_task());

	if (bpf_map_lookup_elem(&tg_unwound_cgroups, &id))
		return true;
	id = 0;
	return bpf_map_lookup_elem(&tg_unwound_cgroups, &id) && tg_current_is_selected() == TG_SELECTED;
}

// Returns a ticket for the current task's stack, or 0 if that stack will not be unwound.
__noinline __u64 tg_take_ticket(void)
{
	if (!tg_unwinds)
		return 0;

	__u32 first = 0;
	__u64 *client = bpf_map_lookup_elem(&tg_unwinder_client, &first);
	struct tg_unwind_counts *counts = bpf_map_lookup_elem(&tg_unwind_counts, &first);

	if (!client || !*client || !counts || !((struct mm_struct___tg_layout *)tg_current_task()->mm)->start_code)
		return 0;

	if (!tg_may_be_unwound() || !tg_is_within_unwind_rate(counts))
		return 0;
	return *client << 32 | (__u32)__sync_fetch_and_add(&counts->tickets, 1);
}

// Like tg_unwind, for an object that unwinds from more than one type of program.
static __always_inline void tg_unwind_through(void *entry, void *context, __u64 ticket)
{
	__u32 first = 0;
	__u64 *handed = ticket ? bpf_map_lookup_elem(&tg_ticket, &first) : NULL;

	if (!handed)
		return;
	// The layout lets the unwinder notice that the process has executed another program.
	*handed = (__u64)(tg_layout_id(tg_current_task()) >> 16) << TG_TICKET_BITS | ticket;
	bpf_tail_call(context, entry, 0);
}

// Has the stack unwound, unless the ticket is 0. Call this last, because it usually does not return.
static __always_inline void tg_unwind(void *context, __u64 ticket)
{
	tg_unwind_through(&tg_unwinder, context, ticket);
}
