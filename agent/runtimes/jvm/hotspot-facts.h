// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// What reader.ts finds in libjvm.so, and helpers that read a JVM's memory with it. Every address is one in the
// file, and is zero if the build lacks the variable. A "slot" is where the JVM publishes the offset of a field.
#pragma once

#include "../gc-event.h"

#define COLLECTORS (CMS + 1)
#define HEAP_SPACES 3
#define SPACE_STEPS 2
#define FREE_LISTS 257
#define OPERATION_FORMATS 4
#define MAX_CAUSES 48
#define CAUSE_TEXT_BYTES 1024

// One part of the heap. Start at the pointer `root` and follow `steps` to an object. Its bytes in use are the
// field `top`, less the field `bottom` if there is one.
struct heap_space {
	__u32 root;
	struct {
		__u32 offset_slot;
		__u32 extra;
	} steps[SPACE_STEPS];
	__u32 top_slot;
	__u32 bottom_slot;
};

// The old generation of CMS. `extent` leads to its space and gives the capacity, and the rest says where the free
// words are counted: in a tree of large chunks, in a block for the smallest, and in one list for each other size.
struct free_list_space {
	struct heap_space extent;
	__u32 tree_slot, tree_words_slot;
	__u32 block_slot, block_words_slot;
	__u32 lists_slot, list_count_slot, list_bytes;
};

struct hotspot_facts {
	__u32 perf_memory;
	__u32 heap;
	__u32 total_collections_slot;
	__u32 max_heap_size;
	__u32 collector_flags[COLLECTORS];
	// JDK 8 sets no flag when it chooses Serial by itself.
	__u32 is_serial_by_default;
	// Until JDK 13, a safepoint is timed inside the functions whose entries we probe.
	__u32 reads_clock_after_probes;
	struct {
		__u32 address;
		// Which of the format's arguments is the operation's name.
		__u32 name_argument;
	} operation_formats[OPERATION_FORMATS];
	struct heap_space spaces[COLLECTORS][HEAP_SPACES];
	struct free_list_space cms_old;
	// Where each cause's name starts in `cause_names`, which begins with an empty name.
	__u16 cause_starts[MAX_CAUSES];
	char cause_names[CAUSE_TEXT_BYTES];
};

TG_FACTS(hotspot);

// Gives zero if the word cannot be read.
static __always_inline __u64 jvm_word(__u64 address)
{
	__u64 word = 0;

	bpf_probe_read_user(&word, sizeof(word), (void *)address);
	return word;
}

// In every release, the heap's object has its count of collections, then that of full ones, and then the cause of
// the current one. Each takes 32 bits, and vmStructs lists only the first.
#define CAUSE_AFTER_COUNTS 8

static __always_inline __u64 heap_counts_of(struct hotspot_facts *facts, __u64 bias)
{
	return jvm_word(bias + facts->heap) + jvm_word(bias + facts->total_collections_slot);
}

__noinline int collector_in_use(__u64 cookie, __u64 bias)
{
	struct hotspot_facts *facts = hotspot_facts_of(cookie);

	if (!facts)
		return NO_COLLECTOR;
	for (int collector = SERIAL; collector < COLLECTORS; collector++) {
		bool is_set = false;

		if (facts->collector_flags[collector])
			bpf_probe_read_user(&is_set, 1, (void *)bias + facts->collector_flags[collector]);
		if (is_set)
			return collector;
	}
	return facts->is_serial_by_default ? SERIAL : NO_COLLECTOR;
}

static __always_inline __u64 space_object(struct heap_space *space, __u64 bias)
{
	__u64 object = jvm_word(bias + space->root);

	for (int i = 0; i < SPACE_STEPS && space->steps[i].offset_slot; i++)
		object = jvm_word(object + jvm_word(bias + space->steps[i].offset_slot) + space->steps[i].extra);
	return object;
}

__noinline __s64 space_used_bytes(struct heap_space *space, __u64 bias)
{
	if (!space)
		return UNKNOWN;

	__u64 object = space_object(space, bias), top, bottom = 0;

	if (bpf_probe_read_user(&top, sizeof(top), (void *)object + jvm_word(bias + space->top_slot)))
		return UNKNOWN;
	if (space->bottom_slot)
		bottom = jvm_word(object + jvm_word(bias + space->bottom_slot));
	return top >= bottom ? top - bottom : UNKNOWN;
}

// PerfData has this figure too, but refreshes it only every 50 ms, and so misses a sweep that has just ended.
__noinline __s64 cms_old_used_bytes(__u64 cookie, __u64 bias)
{
	struct hotspot_facts *facts = hotspot_facts_of(cookie);

	if (!facts || !facts->cms_old.extent.root)
		return UNKNOWN;

	struct free_list_space *space = &facts->cms_old;
	__u64 object = space_object(&space->extent, bias);
	__u64 tree = jvm_word(object + jvm_word(bias + space->tree_slot));
	__u64 block = object + jvm_word(bias + space->block_slot);
	__u64 counts = object + jvm_word(bias + space->lists_slot) + jvm_word(bias + space->list_count_slot);
	__u64 free_words = jvm_word(tree + jvm_word(bias + space->tree_words_slot)) +
			   jvm_word(block + jvm_word(bias + space->block_words_slot));

	for (__u64 words = 1; words < FREE_LISTS; words++)
		free_words += words * jvm_word(counts + words * space->list_bytes);

	__s64 used = space_used_bytes(&space->extent, bias) - free_words * sizeof(__u64);

	return used < 0 ? UNKNOWN : used;
}

// Adds up the spaces of a collector's heap, or gives UNKNOWN.
__noinline __s64 spaces_used_bytes(__u64 cookie, __u64 bias, __u64 collector)
{
	struct hotspot_facts *facts = hotspot_facts_of(cookie);
	__s64 sum = 0;

	barrier_var(collector);
	if (!facts || collector >= COLLECTORS || !facts->spaces[collector][0].root)
		return UNKNOWN;
	for (int i = 0; i < HEAP_SPACES && facts->spaces[collector][i].root; i++) {
		__s64 used = space_used_bytes(&facts->spaces[collector][i], bias);

		if (used < 0)
			return UNKNOWN;
		sum += used;
	}
	return sum;
}
