// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// What reader.ts has found out about one build of CPython. layout.ts explains the members.
#pragma once

#include "../gc-event.h"

#define GENERATIONS 3

// In the order of STATS_PLACES in layout.ts.
enum stats_place { SEARCH_INTERPRETER, SEARCH_RUNTIME, STATIC_VARIABLE, IN_INTERPRETER, BEHIND_POINTER, NOWHERE };

struct stats_layout {
	enum stats_place place;
	__u32 offset, collecting, phase, item_bytes;
	struct {
		__u32 first, index;
	} generations[GENERATIONS];
};

struct thread_layout {
	__u32 main_interpreter, first_interpreter, next_interpreter, first_thread;
	__u32 interpreter, next, id, status;
};

struct frame_layout {
	__u32 c_frame, current, previous, code, instruction, owner, copy_index;
};

struct code_layout {
	__u32 file, name, first_line, line_table, first_traceable, instructions, copies;
};

struct text_layout {
	__u32 length, state, kind_shift, ascii_data, compact_data, bytes_length, bytes_data;
};

TG_FACTS(cpython) {
	__u64 runtime, static_stats;
	bool may_decline, is_free_threaded, takes_reason, has_trigger;
	struct stats_layout stats;
	struct thread_layout thread;
	struct frame_layout frame;
	struct code_layout code;
	struct text_layout text;
};

// These give zero if the process's memory cannot be read.

static __always_inline __u64 python_word(__u64 address)
{
	__u64 value;

	bpf_probe_read_user(&value, sizeof(value), (void *)address);
	return value;
}

static __always_inline __u32 python_int(__u64 address)
{
	__u32 value;

	bpf_probe_read_user(&value, sizeof(value), (void *)address);
	return value;
}

static __always_inline __u8 python_byte(__u64 address)
{
	__u8 value;

	bpf_probe_read_user(&value, sizeof(value), (void *)address);
	return value;
}
