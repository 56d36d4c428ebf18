// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Describes what a thread's Python code is doing, as "FILE:LINE in FUNCTION".
//
// Sources, in github.com/python/cpython: Include/internal/pycore_frame.h, and from 3.14 pycore_interpframe.h.
#pragma once

#include "line-table.h"
#include "text.h"

#define MAX_FUNCTION_BYTES 128
#define MAX_SKIPPED_FRAMES 8
#define CODE_UNIT_BYTES 2
// From 3.14, the low bits of a frame's pointer to its code say how the reference is counted.
#define REFERENCE_TAGS 3ULL

// A frame with FIRST_SHIM_OWNER or a higher one stands for C code.
enum frame_owner { OWNED_BY_GENERATOR = 1, FIRST_SHIM_OWNER = 3 };

struct trigger_workspace {
	// The frame under examination. Once it is a complete one, `code` and `unit` say where it has got to.
	__u64 frame, code, unit;
	struct line_search lines;
	struct python_text text;
};

struct frame_step {
	struct cpython_facts *facts;
	struct trigger_workspace *work;
};

static __always_inline __u64 first_instruction(struct cpython_facts *facts, __u64 frame, __u64 code)
{
	if (!facts->code.copies)
		return code + facts->code.instructions;

	// A free-threaded build gives each thread a copy of the instructions. The list of copies starts with its length.
	__u64 index = python_int(frame + facts->frame.copy_index);

	return python_word(python_word(code + facts->code.copies) + (index + 1) * sizeof(__u64));
}

// Passes over the frames that Python itself hides: shims, and frames that are still being set up.
static long check_frame(__u32 index, struct frame_step *step)
{
	struct cpython_facts *facts = step->facts;
	struct trigger_workspace *work = step->work;
	__u64 frame = work->frame;
	__u8 owner;

	if (bpf_probe_read_user(&owner, sizeof(owner), (void *)frame + facts->frame.owner))
		return 1;
	if (owner < FIRST_SHIM_OWNER) {
		__u64 code = python_word(frame + facts->frame.code) & ~REFERENCE_TAGS;
		__u64 first = first_instruction(facts, frame, code);
		__s64 offset = python_word(frame + facts->frame.instruction) - first;
		__u32 first_traceable;

		if (!first || bpf_probe_read_user(&first_traceable, sizeof(first_traceable),
						  (void *)code + facts->code.first_traceable))
			return 1;
		if (owner == OWNED_BY_GENERATOR || offset >= (__s64)first_traceable * CODE_UNIT_BYTES) {
			work->code = code;
			work->unit = (__u64)offset / CODE_UNIT_BYTES;
			return 1;
		}
	}
	work->frame = python_word(frame + facts->frame.previous);
	return 0;
}

// Returns whether `work->text` now holds the description.
__noinline int describe_python_trigger(struct cpython_facts *facts, __u64 thread_state, struct trigger_workspace *work)
{
	struct frame_step step = { .facts = facts, .work = work };

	if (!facts || !work || !facts->has_trigger || !thread_state)
		return false;

	__u64 holder = facts->frame.c_frame ? python_word(thread_state + facts->frame.c_frame) : thread_state;
	struct python_text *text = &work->text;

	work->frame = python_word(holder + facts->frame.current);
	work->code = 0;
	bpf_loop(MAX_SKIPPED_FRAMES, check_frame, &step, 0);
	if (!work->code)
		return false;
	find_python_line(facts, work->code, work->unit, &work->lines);
	text->start = PYTHON_TEXT_BYTES;
	if (work->lines.outcome == LINE_NOT_FOUND ||
	    !prepend_python_string(facts, python_word(work->code + facts->code.name), MAX_FUNCTION_BYTES, text))
		return false;
	PREPEND_LITERAL(text, " in ");
	// The compiler gives some jumps no line, and a frame's f_lineno is then None.
	if (work->lines.outcome == HAS_NO_LINE || work->lines.line < 0) {
		PREPEND_LITERAL(text, "None");
	} else {
		prepend_number(text, work->lines.line);
	}
	prepend_byte(text, ':');
	return prepend_python_string(facts, python_word(work->code + facts->code.file), MAX_STRING_BYTES, text);
}
