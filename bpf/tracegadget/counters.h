// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Counts that gather in the kernel, and that the agent takes at each interval.
#pragma once

#include "events.h"

struct tg_counter {
	__u64 cgroup_id;
	__u16 series;
	__u16 epoch;
	__u32 unreadable;
	// A histogram's bucket. In totals, 0 for the count and then each sum.
	__u64 slot;
};

// The agent sets the size of the key.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 32768);
	__uint(key_size, sizeof(struct tg_counter));
	__uint(value_size, 8);
} tg_counts SEC(".maps");

// Part of each counter's key. The agent advances it, then takes the counters that have gone still.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} tg_epoch SEC(".maps");

static __always_inline __u64 tg_current_epoch(void)
{
	__u32 first = 0;
	__u64 *epoch = bpf_map_lookup_elem(&tg_epoch, &first);

	return epoch ? *epoch : 0;
}

static __always_inline struct tg_counter tg_counter_in(__u64 cgroup_id, __u16 series, __u64 slot)
{
	return (struct tg_counter){
		.cgroup_id = cgroup_id,
		.series = series,
		.epoch = tg_current_epoch(),
		.slot = slot,
	};
}

// False, and counted as lost, if there is no room for another key.
static __always_inline bool tg_increase(const void *key, __u64 amount)
{
	__u64 zero = 0;
	__u64 *count = bpf_map_lookup_elem(&tg_counts, key);

	if (!count) {
		bpf_map_update_elem(&tg_counts, key, &zero, BPF_NOEXIST);
		count = bpf_map_lookup_elem(&tg_counts, key);
	}
	if (count)
		__sync_fetch_and_add(count, amount);
	else
		tg_count_lost();
	return count;
}
