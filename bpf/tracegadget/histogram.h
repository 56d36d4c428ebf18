// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Histograms with a bucket for each power of two.
#pragma once

#include "counters.h"

static __always_inline __u64 tg_log2(__u64 value)
{
	__u64 power = 0;

	for (int step = 32; step; step /= 2) {
		if (value >> (power + step))
			power += step;
	}
	return power;
}

// Counts a value in the manifest's histogram of that index.
static __always_inline void tg_observe_in(__u64 cgroup_id, __u16 histogram, __u64 value)
{
	struct tg_counter key = tg_counter_in(cgroup_id, histogram, tg_log2(value));

	tg_increase(&key, 1);
}

static __always_inline void tg_observe(struct task_struct___tg *task, __u16 histogram, __u64 value)
{
	tg_observe_in(tg_cgroup_id(task), histogram, value);
}
