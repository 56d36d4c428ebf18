// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The programs of the target set cpython-gc, which report CPython's collections. They use the probes
// gc__start and gc__done where the interpreter has them, and otherwise the entry to and the return from the
// collector function.
#pragma once

#include "collection.h"

#define MAX_COLLECTOR_FRAME_BYTES 4096

static __always_inline __u64 python_file_of(__u64 cookie)
{
	struct tg_probe *probe = tg_probe_of(cookie);

	return probe ? probe->file : 0;
}

// Returns the thread's state if it is selected. What it learnt in another program is forgotten.
static __always_inline struct python_thread *enter_python_thread(struct pt_regs *context, __u64 cookie,
								 struct cpython_facts *facts)
{
	struct python_thread *thread = tg_selected_state(&python_threads);
	__u64 exec_id = tg_current_task()->self_exec_id, file = python_file_of(cookie);

	if (!thread)
		return NULL;

	__u64 bias = tg_load_bias(context, cookie);

	if (thread->exec_id != exec_id || thread->file != file || thread->bias != bias) {
		__builtin_memset(thread, 0, sizeof(*thread));
		thread->exec_id = exec_id;
		thread->file = file;
		thread->bias = bias;
	}
	thread->search.runtime = facts->runtime && bias != TG_NO_BIAS ? bias + facts->runtime : 0;
	return thread;
}

static __always_inline struct python_collection *innermost_collection(struct python_thread *thread)
{
	if (!thread->depth)
		return NULL;
	return thread->depth == 1 ? tg_existing_state(&python_outer) : tg_existing_state(&python_inner);
}

// Starts to follow `thread->call`.
__noinline int push_python_call(struct cpython_facts *facts, struct python_thread *thread)
{
	if (!facts || !thread)
		return 0;

	__u32 offset = facts->thread.interpreter;
	__u64 interpreter = offset ? python_word(thread->call.state + offset) : 0;
	struct python_collection *collection = innermost_collection(thread);

	// A finalizer has called gc.collect(), or has switched to a greenlet that did.
	if (collection && (collection->interpreter == interpreter || thread->depth > 1)) {
		collection->declined_calls++;
		return 0;
	}
	collection = thread->depth ? tg_selected_state(&python_inner) : tg_selected_state(&python_outer);
	if (!collection)
		return 0;
	thread->depth++;
	collection->call = thread->call;
	collection->interpreter = interpreter;
	begin_python_collection(facts, thread, collection);
	return start_pause(&collection->pause);
}

static __always_inline int pop_python_call(long result)
{
	struct python_thread *thread = tg_existing_state(&python_threads);
	struct python_collection *collection = thread ? innermost_collection(thread) : NULL;

	if (!collection)
		return 0;
	if (collection->declined_calls) {
		collection->declined_calls--;
		return 0;
	}
	thread->depth--;
	return end_python_collection(collection, result);
}

// Picks the generation out of the collector function's arguments. Since Python 3.9 the generation is the
// second argument, after the thread state; before that it was the first. A compiler may also clone the
// function with the generation built in. The generation's place then holds the next argument, which is null
// or points into the stack.
static __always_inline int generation_argument(__u64 first, __u64 second, __u64 stack)
{
	if ((__u32)first < GENERATIONS)
		return second ? (int)first : UNKNOWN;
	return second - stack < MAX_COLLECTOR_FRAME_BYTES ? UNKNOWN : (int)second;
}

static __always_inline void note_python_call(struct python_thread *thread, struct cpython_facts *facts,
					     struct pt_regs *context)
{
	__u64 first = PT_REGS_PARM1(context), second = PT_REGS_PARM2(context);
	bool is_generation = (int)second >= PICKED_BY_COLLECTOR && (int)second < GENERATIONS;

	thread->call_stack = PT_REGS_SP(context);
	thread->call.state = first;
	thread->call.asked = second;
	thread->call.reason = facts->takes_reason && is_generation ? PT_REGS_PARM3(context) : NO_REASON;
	thread->call.generation = generation_argument(first, second, thread->call_stack);
}

// The USDT probes do not say why the collector runs, so this takes the reason from its function's arguments.
SEC("uprobe")
int python_gc_called(struct pt_regs *context)
{
	__u64 cookie = bpf_get_attach_cookie(context);
	struct cpython_facts *facts = cpython_facts_of(cookie);
	struct python_thread *thread = facts ? enter_python_thread(context, cookie, facts) : NULL;

	if (thread) {
		note_python_call(thread, facts, context);
		thread->search.state = thread->call.state;
	}
	return 0;
}

SEC("usdt")
int BPF_USDT(python_gc_start, int generation)
{
	__u64 cookie = bpf_usdt_cookie(ctx);
	struct cpython_facts *facts = cpython_facts_of(cookie);
	struct python_thread *thread = facts ? enter_python_thread(ctx, cookie, facts) : NULL;

	if (!thread)
		return 0;
	// The latest call is another one if a function in gc.callbacks has called gc.collect() since.
	if (thread->call_stack - PT_REGS_SP(ctx) > MAX_COLLECTOR_FRAME_BYTES)
		thread->call.reason = NO_REASON;
	thread->call_stack = 0;
	find_python_thread(facts, &thread->search);
	thread->call.cookie = cookie;
	thread->call.state = thread->search.state;
	thread->call.generation = generation;
	return push_python_call(facts, thread);
}

SEC("usdt")
int BPF_USDT(python_gc_done, long collected)
{
	return pop_python_call(collected);
}

SEC("uprobe")
int python_gc_enter(struct pt_regs *context)
{
	__u64 cookie = bpf_get_attach_cookie(context);
	struct cpython_facts *facts = cpython_facts_of(cookie);
	struct python_thread *thread = facts ? enter_python_thread(context, cookie, facts) : NULL;

	if (!thread)
		return 0;
	note_python_call(thread, facts, context);
	thread->call.cookie = cookie;
	return push_python_call(facts, thread);
}

SEC("uretprobe")
int BPF_URETPROBE(python_gc_leave, long collected)
{
	return pop_python_call(collected);
}
