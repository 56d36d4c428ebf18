// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// A table of totals, with a row for each distinct key.
#pragma once

#include "counters.h"

// Names the key's struct, which starts with struct tg_counter.
#define TG_TOTALS_KEY(name) const struct name *tg_key_type __attribute__((used))

// Adds `count` to a row's count, and `amount` to the manifest's sum of index `sum`. Zero the key before
// filling it in, because every byte of it, padding included, identifies the row.
static __always_inline void tg_add_in(__u64 cgroup_id, void *key, __u64 count, __u32 sum, __u64 amount)
{
	struct tg_counter *counter = key;

	*counter = tg_counter_in(cgroup_id, 0, 1 + sum);
	if (!tg_increase(key, amount))
		return;
	counter->slot = 0;
	tg_increase(key, count);
}

// Like tg_add_in, for one operation by a task.
static __always_inline void tg_add(struct task_struct___tg *task, void *key, __u32 sum, __u64 amount)
{
	tg_add_in(tg_cgroup_id(task), key, 1, sum, amount);
}
