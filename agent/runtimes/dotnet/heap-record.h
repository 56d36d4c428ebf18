// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reads the heap's sizes from the record that .NET's collector keeps for GC.GetGCMemoryInfo.
// https://github.com/dotnet/runtime/blob/release/10.0/src/coreclr/gc/gcpriv.h (last_recorded_gc_info)
#pragma once

#include "../gc-event.h"

// The three generations, the large object heap and the pinned object heap.
#define DOTNET_GENERATIONS 5

struct dotnet_heap_record {
	__u64 index;
	__u64 unused[7];
	struct {
		__u64 size_before, free_before, size_after, free_after;
	} generations[DOTNET_GENERATIONS];
	__u64 size_after, free_after;
	__u32 memory_load;
	__u8 generation, is_compacting, is_concurrent;
};

// The runtime does not publish this layout, so the bytes must prove it: they start with the collection's number,
// and their totals are the sums of their parts. Returns whether they did, and the event has its sizes.
__noinline int dotnet_read_heap_record(struct gc_event *event, __u64 address, __u64 index)
{
	struct dotnet_heap_record record;
	__u64 used_before = 0, size_after = 0, free_after = 0;

	if (!event || bpf_probe_read_user(&record, sizeof(record), (void *)address) || record.index != index)
		return false;
	// A background collection puts its number on an old record as it starts, and fills in the rest as it ends.
	if (record.is_concurrent)
		return false;
	for (int i = 0; i < DOTNET_GENERATIONS; i++) {
		used_before += record.generations[i].size_before - record.generations[i].free_before;
		size_after += record.generations[i].size_after;
		free_after += record.generations[i].free_after;
	}
	if (size_after <= free_after || size_after != record.size_after || free_after != record.free_after)
		return false;
	event->heap_before_bytes = used_before;
	event->heap_after_bytes = size_after - free_after;
	return true;
}
