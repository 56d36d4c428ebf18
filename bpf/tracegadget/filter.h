// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Applies the simple parts of the trace's filter in the kernel, so that unwanted events take no room in the
// ring. agent/abi/kernel-filter.ts writes the tests.
#pragma once

#include "kernel-types.h"

#define TG_MAX_TESTS 32

// A test on the 64-bit word at `offset` in an event. It passes if ((word - low) & mask) <= span. The
// subtraction wraps, so this one form expresses signed and unsigned ranges, their complements, and pieces of
// text.
struct tg_test {
	__u64 mask;
	__u64 low;
	__u64 span;
	__u16 offset;
	// If not zero, this is the position of a tg_string in the event, and `offset` counts from that string's
	// text.
	__u16 string;
	__u32 ends_clause;
};

// The tests are grouped into clauses. An event is kept if at least one test of every clause passes.
struct tg_tests {
	__u64 count;
	struct tg_test tests[TG_MAX_TESTS];
};

// False for a trace without a filter, so that the verifier removes the filtering code.
const volatile bool tg_filtered;

// This is a hash map because its updates replace the whole value at once, so no program sees half of a new
// filter.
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
