// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Drops events that the trace's filter would, before they take room in the ring.
#pragma once

#include "kernel-types.h"

#define TG_MAX_TESTS 32

// Holds if the word at the offset, less `low` and masked, is at most `span`. The subtraction wraps,
// so this one form serves signed and unsigned ranges, their complements, and pieces of text.
struct tg_test {
	__u64 mask;
	__u64 low;
	__u64 span;
	__u16 offset;
	// Unless zero, `offset` counts from the text of the tg_string that lies here.
	__u16 string;
	__u32 ends_clause;
};

// An event stays if one test of every clause holds.
struct tg_tests {
	__u64 count;
	struct tg_test tests[TG_MAX_TESTS];
};

// Without a filter the verifier removes all of this.
const volatile bool tg_filtered;

// A hash, since an update then replaces the whole value at once.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct tg_tests);
} tg_filter SEC(".maps");

static __always_inline bool tg_ruled_out(const void *event)
{
	__u64 word = 0;
	const struct tg_tests *filter = bpf_map_lookup_elem(&tg_filter, &word);
	bool held = false;

	for (__u32 i = 0; filter && i < TG_MAX_TESTS && i < filter->count; i++) {
		const struct tg_test *test = &filter->tests[i];
		__u64 offset = test->offset;

		if (!held) {
			if (test->string) {
				if (bpf_probe_read_kernel(&word, sizeof(word), event + test->string))
					return false;
				if ((__u32)word > 1 << 20)
					return false;
				offset += word & ((1 << 21) - 1);
			}
			if (bpf_probe_read_kernel(&word, sizeof(word), event + offset))
				return false;
			held = ((word - test->low) & test->mask) <= test->span;
		}
		if (test->ends_clause) {
			if (!held)
				return true;
			held = false;
		}
	}
	return false;
}
