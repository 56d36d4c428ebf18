// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Counters that accumulate in the kernel, and that the agent collects at each interval. Histograms and totals
// are built on them.
#pragma once

#include "events.h"

// The key of a counter, or the first member of a longer key.
struct tg_counter {
	__u64 cgroup_id;
	__u16 series;
	__u16 epoch;
	__u32 unreadable;
	// In a histogram, the bucket. In totals, 0 for the row's count, and 1 + N for its sum of index N.
	__u64 slot;
};

// The agent sets the size of the key.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 32768);
	__uint(key_size, sizeof(struct tg_counter));
	__uint(value_size, 8);
} tg_counts SEC(".maps");

// The current epoch, which is part of each counter's key. The agent advances the epoch and then collects the
// older counters, which no longer change, so no count is lost to a reset.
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

// Adds to a counter. If the map has no room for a new key, counts a lost event and returns false.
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
