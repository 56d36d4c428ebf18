// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Follows one collection from its start to its event, whichever probes saw it.
//
// Sources, in github.com/python/cpython: Python/gc.c, and before 3.13 Modules/gcmodule.c.
#pragma once

#include "../gc-pause.h"
#include "callers.h"
#include "current-thread.h"
#include "trigger.h"

#define PICKED_BY_COLLECTOR (-1)
#define MARK_PHASE 0

// The values of CPython's _PyGC_Reason.
enum python_reason { REASON_HEAP, REASON_SHUTDOWN, REASON_MANUAL, NO_REASON };

// What the probe at a collection's start has found out.
struct python_call {
	__u64 cookie;
	__u64 state;
	// The generation that the collector was asked for, and why.
	int asked;
	enum python_reason reason;
	int generation;
};

struct python_collection {
	struct python_call call;
	__u64 interpreter, stats_address, instance;
	// It is zero unless the thread is among a free-threaded collector's callers.
	__u64 ticket;
	struct python_stats before, after;
	// Calls of the collector during this collection, which return at once.
	__u32 declined_calls;
	bool has_stats, has_begun_tally, was_marking;
	struct pause_start pause;
};

struct python_thread {
	// These say which program the rest was learnt in.
	__u64 exec_id, file;
	__u64 bias;
	// The number of collections in progress.
	__u64 depth;
	struct thread_search search;
	struct stats_search stats;
	// The latest call of the collector function, and its stack pointer, for the USDT probes.
	struct python_call call;
	__u64 call_stack;
};

struct python_report {
	struct gc_event event;
	char trigger[PYTHON_TEXT_BYTES];
	struct trigger_workspace work;
};

// These are separate maps because a thread's value in one cannot be larger than a page.
TG_THREAD_STATE(python_threads, struct python_thread);
TG_THREAD_STATE(python_outer, struct python_collection);
// A finalizer may run another interpreter, which has a collector of its own.
TG_THREAD_STATE(python_inner, struct python_collection);
TG_THREAD_STATE(python_reports, struct python_report);

static __always_inline bool is_set_in_interpreter(struct python_collection *collection, __u32 offset)
{
	return python_int(collection->interpreter + offset) != 0;
}

// Finds the counters of the interpreter that is about to collect.
static __always_inline void locate_counters(struct cpython_facts *facts, struct python_thread *thread,
					    struct python_collection *collection)
{
	__u64 runtime = thread->search.runtime;

	collection->instance = 0;
	if (facts->stats.place == STATIC_VARIABLE) {
		thread->stats.owner = thread->bias == TG_NO_BIAS ? 0 : thread->bias + facts->static_stats;
	} else if (facts->stats.place == SEARCH_RUNTIME) {
		thread->stats.owner = runtime;
	} else {
		thread->stats.owner = collection->interpreter;
		if (!runtime || collection->interpreter != python_word(runtime + facts->thread.main_interpreter))
			collection->instance = collection->interpreter;
	}
	collection->stats_address = find_python_stats(facts, &thread->stats);
}

// Call this once `collection->call` and `collection->interpreter` are set.
__noinline int begin_python_collection(struct cpython_facts *facts, struct python_thread *thread,
				       struct python_collection *collection)
{
	if (!facts || !thread || !collection)
		return 0;
	locate_counters(facts, thread, collection);

	__u64 cookie = collection->call.cookie;
	bool may_decline = facts->may_decline && tg_method_cookie(cookie) != USDT;
	struct python_callers *callers =
		may_decline && facts->is_free_threaded ? callers_of(cookie, collection->instance) : NULL;
	// While another thread collects, the counters may be ahead of its event, so only that thread may tally them.
	bool is_alone = true;

	collection->ticket = callers ? new_ticket() : 0;
	if (callers)
		is_alone = change_callers(callers, collection->ticket);
	else if (may_decline && facts->stats.collecting)
		is_alone = !is_set_in_interpreter(collection, facts->stats.collecting);
	collection->has_stats = read_python_stats(facts, collection->stats_address, &collection->before);
	collection->has_begun_tally = collection->has_stats && is_alone;
	if (collection->has_begun_tally)
		tg_tally_begin(cookie, collection->instance, total_collections(&collection->before));
	if (callers && is_alone)
		callers->reported = collection->before;
	collection->was_marking = facts->stats.phase && collection->has_stats &&
				  python_int(collection->interpreter + facts->stats.phase) == MARK_PHASE;
	collection->declined_calls = 0;
	return 0;
}

// Tallies a call of a free-threaded collector function, and returns whether it collected.
__noinline int leave_python_callers(struct python_collection *collection)
{
	if (!collection)
		return false;

	__u64 cookie = collection->call.cookie, instance = collection->instance, ticket = collection->ticket;
	struct python_callers *callers = callers_of(cookie, instance);

	if (!callers)
		return false;

	bool has_collected =
		collection->has_stats && claim_collection(callers, ticket, &collection->before, &collection->after);
	bool is_last = callers->tickets == ticket;

	if (has_collected)
		tg_tally_begin(cookie, instance, total_collections(&collection->before));
	if (has_collected || is_last)
		tg_tally_end(cookie, instance, has_collected);
	// One of the other callers may be the next to collect, so the tally must stay busy.
	if (has_collected && !is_last)
		tg_tally_begin(cookie, instance, total_collections(&collection->after));
	change_callers(callers, -ticket);
	return has_collected;
}

// Tallies any other call, and returns whether CPython counts it as a collection.
static __always_inline bool tally_collection(struct cpython_facts *facts, struct python_collection *collection)
{
	if (!collection->has_stats)
		return true;

	__u64 cookie = collection->call.cookie, before = total_collections(&collection->before);
	bool may_be_uncounted = facts->stats.phase || (facts->may_decline && tg_method_cookie(cookie) != USDT);
	bool is_counted = !may_be_uncounted || total_collections(&collection->after) != before;

	if (is_counted && !collection->has_begun_tally)
		tg_tally_begin(cookie, collection->instance, before);
	if (is_counted || collection->has_begun_tally)
		tg_tally_end(cookie, collection->instance, is_counted);
	return is_counted;
}

// The counters are trusted before the probes' arguments, which a compiler may have moved or dropped.
static __always_inline void describe_result(struct gc_event *event, struct python_collection *collection)
{
	__u32 generation = collection->call.generation;

	for (int i = 0; i < GENERATIONS && collection->has_stats; i++) {
		struct generation_stats *before = &collection->before.generations[i];
		struct generation_stats *after = &collection->after.generations[i];

		if (after->collections == before->collections)
			continue;
		generation = i;
		event->collected = after->collected + after->uncollectable - before->collected - before->uncollectable;
	}
	event->generation = generation < GENERATIONS ? GENERATION_0 + generation : NO_GENERATION;
	event->collections = 1;
}

static __always_inline void describe_cause(struct gc_event *event, struct python_call *call)
{
	if (call->reason == REASON_HEAP)
		__builtin_memcpy(event->cause, "heap", 4);
	// Only an allocation leaves the choice of a generation to the collector.
	else if (call->asked == PICKED_BY_COLLECTOR)
		return;
	else if (call->reason == REASON_SHUTDOWN)
		__builtin_memcpy(event->cause, "shutdown", 8);
	else if (call->reason == REASON_MANUAL)
		__builtin_memcpy(event->cause, "manual", 6);
}

// The thread's frames are now as they were at the start, and reading them here keeps that out of the duration.
__noinline int submit_python_report(struct cpython_facts *facts, __u64 thread_state, struct python_report *report)
{
	if (!report)
		return 0;

	__u64 length = 0;

	if (describe_python_trigger(facts, thread_state, &report->work)) {
		struct python_text *text = &report->work.text;
		__u64 start = text->start % PYTHON_TEXT_BYTES;

		length = PYTHON_TEXT_BYTES - start;
		bpf_probe_read_kernel(report->trigger, length, (void *)text->bytes + start);
		report->event.trigger = (struct tg_string){ .offset = sizeof(report->event), .length = length };
	}
	submit_collection(&report->event, sizeof(report->event) + length);
	return 0;
}

// `result` is the collector's count of unreachable objects.
__noinline int end_python_collection(struct python_collection *collection, long result)
{
	__u64 ended_ns = bpf_ktime_get_ns();
	struct cpython_facts *facts = collection ? cpython_facts_of(collection->call.cookie) : NULL;

	if (!facts)
		return 0;
	if (collection->has_stats)
		collection->has_stats = read_python_stats(facts, collection->stats_address, &collection->after);

	bool is_counted = collection->ticket ? leave_python_callers(collection) : tally_collection(facts, collection);

	// The incremental collector does not count the step that marks all reachable objects, which may be its longest.
	if (!is_counted && !(collection->was_marking && is_set_in_interpreter(collection, facts->stats.phase)))
		return 0;

	struct python_report *report = tg_selected_state(&python_reports);

	if (!report)
		return 0;

	struct gc_event *event = &report->event;

	start_gc_event(event, PYTHON, PAUSE, tg_method_cookie(collection->call.cookie));
	event->duration_ns = ended_ns - collection->pause.started_ns;
	event->collected = result;
	if (is_counted) {
		describe_result(event, collection);
	} else {
		event->collections = 0;
		__builtin_memcpy(event->operation, "mark", 4);
	}
	describe_cause(event, &collection->call);
	explain_pause(event, &collection->pause, NULL);
	// Testing this inside the callee would let the compiler drop its arguments, which the verifier still checks.
	if (wants_explanations())
		return submit_python_report(facts, collection->call.state, report);
	submit_collection(event, sizeof(*event));
	return 0;
}
