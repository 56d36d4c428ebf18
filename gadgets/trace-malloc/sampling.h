// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Chooses the allocations whose real stacks are unwound, as that is too slow to do for all of them.
//
// An allocation is chosen with a chance of one in `weight`, and then stands for that many like it.
#pragma once

#include <tracegadget/unwind.h>

#define MAX_SAMPLES 4096
// A block of this size is always chosen, and a smaller one in proportion.
#define SAMPLED_BYTES (128 * 1024)
// A caller's first allocations are all chosen, and its later ones ever more seldom.
#define FIRST_ALLOCATIONS 64
#define CALLER_SLOTS 4096

struct sample {
	// This is 0 if the allocation was not chosen.
	__u64 ticket, weight;
};

// By a hash of the process and the caller, the number of allocations so far.
__u32 allocations_by_caller[CALLER_SLOTS];
// The number of chosen blocks that have not been freed.
__u64 sample_count;

__noinline int choose(struct sample *sample, __u64 caller, __u64 bytes)
{
	if (!sample)
		return 0;
	sample->ticket = 0;
	if (!tg_unwinds)
		return 0;

	__u64 slot = (caller + (bpf_get_current_pid_tgid() >> 32)) * 0x9e3779b97f4a7c15 >> 32;
	__u64 by_order = allocations_by_caller[slot % CALLER_SLOTS]++ / FIRST_ALLOCATIONS;
	__u64 by_size = SAMPLED_BYTES / (bytes ?: 1);

	// The chance halves with each eighth of the table that is in use, so that late blocks still find room.
	sample->weight = ((by_order < by_size ? by_order : by_size) ?: 1) << (sample_count / (MAX_SAMPLES / 8) & 15);
	if (bpf_get_prandom_u32() % sample->weight == 0)
		sample->ticket = tg_take_ticket();
	return 0;
}
