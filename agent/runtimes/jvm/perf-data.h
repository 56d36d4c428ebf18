// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds counters in PerfData, the memory that jstat reads. A JVM keeps it unless it runs with -XX:-UsePerfData.
// Source, in OpenJDK: src/hotspot/share/runtime/perfMemory.hpp.
#pragma once

#include "hotspot-facts.h"

#define MAX_PERF_ENTRIES 1024
#define PERF_COLLECTORS 3
#define YOUNG_SPACES 3
#define EQUALS(text, constant) (bpf_strncmp(text, sizeof(constant), constant) == 0)

struct perf_prologue {
	char unused[24];
	__u32 first_entry;
	__u32 entries;
};

struct perf_entry {
	__u32 length;
	__u32 name_offset;
	__u32 unused[2];
	__u32 data_offset;
};

// The addresses of the values that the probes read. Each is zero if the JVM lacks that counter.
struct perf_addresses {
	__u64 cause, last_cause;
	__u64 safepoints, synchronizing_ns;
	// The pauses of the young collector, those of the old one, and those that only mark objects.
	__u64 invocations[PERF_COLLECTORS];
	// The bytes in use in eden and its two survivor spaces, and in the old generation, as of the last collection.
	__u64 young_used_bytes[YOUNG_SPACES], old_used_bytes;
	// The number of entries that there were when these were found.
	__u64 entries;
	__u64 next_entry;
};

// Notes the next entry if it is wanted. Returns 1 if it cannot be read.
__noinline int note_perf_entry(struct perf_addresses *found)
{
	struct perf_entry entry;
	char name[40] = {};

	if (!found || bpf_probe_read_user(&entry, sizeof(entry), (void *)found->next_entry) ||
	    bpf_probe_read_user_str(name, sizeof(name), (void *)found->next_entry + entry.name_offset) < 0)
		return 1;

	__u64 data = found->next_entry + entry.data_offset;

	found->next_entry += entry.length;
	if (EQUALS(name, "sun.gc.cause"))
		found->cause = data;
	else if (EQUALS(name, "sun.gc.lastCause"))
		found->last_cause = data;
	else if (EQUALS(name, "sun.rt.safepoints"))
		found->safepoints = data;
	else if (EQUALS(name, "sun.rt.safepointSyncTime"))
		found->synchronizing_ns = data;
	else if (EQUALS(name, "sun.gc.collector.0.invocations"))
		found->invocations[0] = data;
	else if (EQUALS(name, "sun.gc.collector.1.invocations"))
		found->invocations[1] = data;
	else if (EQUALS(name, "sun.gc.collector.2.invocations"))
		found->invocations[2] = data;
	else if (EQUALS(name, "sun.gc.generation.0.space.0.used"))
		found->young_used_bytes[0] = data;
	else if (EQUALS(name, "sun.gc.generation.0.space.1.used"))
		found->young_used_bytes[1] = data;
	else if (EQUALS(name, "sun.gc.generation.0.space.2.used"))
		found->young_used_bytes[2] = data;
	else if (EQUALS(name, "sun.gc.generation.1.space.0.used"))
		found->old_used_bytes = data;
	return 0;
}

struct perf_search {
	struct perf_addresses *found;
};

static long visit_perf_entry(__u64 index, struct perf_search *search)
{
	if (!note_perf_entry(search->found))
		return 0;
	// The page may be back in memory by the next safepoint, so the search is repeated then.
	search->found->entries = 0;
	return 1;
}

// Searches only if the JVM has added counters since the last search.
__noinline int find_perf_counters(struct perf_addresses *found, __u64 cookie, __u64 bias)
{
	struct hotspot_facts *facts = hotspot_facts_of(cookie);
	struct perf_search search = { found };
	struct perf_prologue prologue;

	if (!found || !facts || !facts->perf_memory)
		return 0;

	__u64 start = jvm_word(bias + facts->perf_memory);

	if (bpf_probe_read_user(&prologue, sizeof(prologue), (void *)start) || prologue.entries == found->entries)
		return 0;
	found->entries = prologue.entries;
	found->next_entry = start + prologue.first_entry;
	bpf_loop(prologue.entries < MAX_PERF_ENTRIES ? prologue.entries : MAX_PERF_ENTRIES, visit_perf_entry, &search, 0);
	return 0;
}
