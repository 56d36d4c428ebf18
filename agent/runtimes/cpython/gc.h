// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The programs of the target set cpython-gc, which report CPython's collections. They use the probes
// gc__start and gc__done where the interpreter has them, and otherwise the entry to and the return from the
// collector function.
#pragma once

#include "../gc-pause.h"
#include "gc-stats.h"

struct python_thread {
	struct gc_event event;
	struct pause_start pause;
	__u64 exec_id;
	__u64 interpreter;
	__u64 collector_state;
	__u64 counts_before[GENERATIONS];
	bool counted;
	__u32 nested_calls;
	int generation;
};

TG_THREAD_STATE(python_threads, struct python_thread);

static __always_inline int finish_python(struct python_thread *thread, enum source source,
					 long collected)
{
	__u32 generation = thread->generation;
	struct gc_event *event = &thread->event;

	start_gc_event(event, PYTHON, PAUSE, source);
	event->duration_ns = bpf_ktime_get_ns() - thread->pause.started_ns;
	event->generation = generation < GENERATIONS ? GENERATION_0 + generation : NO_GENERATION;
	event->collected = collected;
	event->collections = 1;
	explain_pause(event, &thread->pause, NULL);
	submit_collection(event, sizeof(*event));
	thread->pause.started_ns = 0;
	return 0;
}

SEC("usdt")
int BPF_USDT(python_gc_start, int generation)
{
	struct python_thread *thread = tg_selected_state(&python_threads);

	if (thread) {
		thread->generation = generation;
		start_pause(&thread->pause);
	}
	return 0;
}

SEC("usdt")
int BPF_USDT(python_gc_done, long collected)
{
	struct python_thread *thread = tg_existing_state(&python_threads);

	return thread && thread->pause.started_ns ? finish_python(thread, USDT, collected) : 0;
}

// Picks the generation out of the collector function's arguments. Since Python 3.9 the generation is the
// second argument, after the thread state; before that it was the first. A compiler may also clone the
// function with the generation built in. The generation's place then holds the next argument, which is null
// or points into the stack.
static __always_inline int generation_argument(__u64 first, __u64 second, __u64 stack)
{
	if ((__u32)first < GENERATIONS)
		return second ? (int)first : UNKNOWN;
	return second - stack < 4096 ? UNKNOWN : (int)second;
}

SEC("uprobe")
int BPF_UPROBE(python_gc_enter, __u64 first, __u64 second)
{
	struct python_thread *thread = tg_selected_state(&python_threads);
	__u64 stack = PT_REGS_SP(ctx);

	if (!thread)
		return 0;
	// A collection is already running, so a finalizer has called gc.collect() or has switched to a
	// greenlet that did. Such a nested call returns at once without collecting.
	if (thread->pause.started_ns && thread->exec_id == tg_current_task()->self_exec_id) {
		thread->nested_calls++;
		return 0;
	}

	__u64 interpreter = interpreter_of(first);

	if (interpreter != thread->interpreter) {
		thread->interpreter = interpreter;
		thread->collector_state = find_collector_state(interpreter);
	}
	thread->counted = read_collection_counts(thread->collector_state, thread->counts_before);
	thread->generation = generation_argument(first, second, stack);
	thread->exec_id = tg_current_task()->self_exec_id;
	thread->nested_calls = 0;
	start_pause(&thread->pause);
	return 0;
}

SEC("uretprobe")
int BPF_URETPROBE(python_gc_leave, long collected)
{
	struct python_thread *thread = tg_existing_state(&python_threads);
	__u64 counts[GENERATIONS];

	if (!thread || !thread->pause.started_ns)
		return 0;
	if (thread->nested_calls) {
		thread->nested_calls--;
		return 0;
	}
	if (thread->counted && read_collection_counts(thread->collector_state, counts)) {
		thread->generation = UNKNOWN;
		for (int generation = 0; generation < GENERATIONS; generation++) {
			if (counts[generation] != thread->counts_before[generation])
				thread->generation = generation;
		}
		if (thread->generation == UNKNOWN) {
			thread->pause.started_ns = 0;
			return 0;
		}
	}
	return finish_python(thread, tg_method_cookie(bpf_get_attach_cookie(ctx)), collected);
}
