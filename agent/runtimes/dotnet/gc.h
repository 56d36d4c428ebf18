// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports each time that .NET stops its threads. The probes are the programs of the target set dotnet-gc.
// https://github.com/dotnet/runtime/blob/release/10.0/src/coreclr/vm/threadsuspend.cpp
// https://github.com/dotnet/runtime/blob/release/10.0/src/coreclr/gc/gc.cpp
#pragma once

#include "../gc-pause.h"
#include "heap-record.h"

#define DOTNET_COLLECTORS 2
#define DOTNET_MAX_RECORDS 16
#define DOTNET_MAX_CAUSES 32
#define DOTNET_CAUSE_BYTES 32
#define DOTNET_OLDEST_GENERATION 2
#define DOTNET_SUSPEND_FOR_GC 1
#define DOTNET_SUSPEND_FOR_GC_PREP 6

// The addresses of one collector's variables, in the file.
struct dotnet_collector {
	// These four describe the latest collection, or the background one while that runs. The first has index 1.
	__u32 index, generation, reason, is_concurrent;
	// What GC.GetTotalPauseDuration returns, in microseconds.
	__u32 total_pause;
	// Some of these hold a struct dotnet_heap_record.
	__u32 records[DOTNET_MAX_RECORDS];
	bool is_server;
};

TG_FACTS(dotnet) {
	// All zeros if the reader could not find them.
	struct dotnet_collector collectors[DOTNET_COLLECTORS];
	__u32 heap_limit;
	char causes[DOTNET_MAX_CAUSES][DOTNET_CAUSE_BYTES];
	char suspension_causes[DOTNET_MAX_CAUSES][DOTNET_CAUSE_BYTES];
};

// A process has one suspension at a time, in which several threads may take part.
struct dotnet_suspension {
	bool is_open;
	__u32 reason;
	__u64 bias;
	__u64 total_pause_before_us;
	// The collections that have started in it. The generation and the cause are those of the widest.
	__u32 collections, generation, cause;
	__u64 last_index;
};

struct dotnet_process {
	struct dotnet_suspension suspension;
	// The runtime's count of collections as we last gave it to the tally. It means something only once
	// `knows_count` is set, and only until the process runs another program.
	__u64 counted;
	bool knows_count;
	__u64 exec_id;
	struct pause_start start;
	struct gc_event event;
};

// The reason for which a thread last asked for a suspension.
TG_THREAD_STATE(dotnet_requests, __u32);
// These are kept with each process's first thread. They are apart because together they would be more than a
// kernel can allocate for a thread.
TG_THREAD_STATE(dotnet_processes, struct dotnet_process);
TG_THREAD_STATE(dotnet_waits, struct process_waits);

static __always_inline void *dotnet_state(void *map, __u64 flags)
{
	return bpf_task_storage_get(map, (void *)tg_current_task()->group_leader, NULL, flags);
}

// Gives zero for a variable that was not found. The runtime's variables are little-endian.
static __always_inline __u64 dotnet_variable(__u64 bias, __u32 address, __u32 size)
{
	__u64 value = 0;

	if (address)
		bpf_probe_read_user(&value, size, (void *)(bias + address));
	return value;
}

// Gives NULL if the process uses neither collector, but one from another file. A collector that has been set up
// has the reason Empty, which is not zero, until its first collection.
static __always_inline struct dotnet_collector *dotnet_collector_in_use(struct dotnet_facts *facts, __u64 bias)
{
	for (int i = 0; i < DOTNET_COLLECTORS; i++) {
		struct dotnet_collector *collector = &facts->collectors[i];

		if (dotnet_variable(bias, collector->index, 8) || dotnet_variable(bias, collector->reason, 4))
			return collector;
	}
	return NULL;
}

static __always_inline bool dotnet_is_for_collector(struct dotnet_suspension *suspension)
{
	return suspension->reason == DOTNET_SUSPEND_FOR_GC || suspension->reason == DOTNET_SUSPEND_FOR_GC_PREP;
}

static __always_inline void dotnet_note_collection(struct dotnet_suspension *suspension,
						   struct dotnet_collector *collector)
{
	__u32 generation = dotnet_variable(suspension->bias, collector->generation, 4);

	if (suspension->collections && generation < suspension->generation)
		return;
	suspension->generation = generation;
	suspension->cause = dotnet_variable(suspension->bias, collector->reason, 4);
}

SEC("uprobe")
int BPF_UPROBE(dotnet_request, __u32 reason)
{
	__u32 *request = tg_selected_state(&dotnet_requests);

	if (request)
		*request = reason;
	return 0;
}

SEC("uprobe")
int dotnet_suspend(struct pt_regs *context)
{
	__u64 cookie = bpf_get_attach_cookie(context);
	struct dotnet_facts *facts = dotnet_facts_of(cookie);
	__u32 *request = tg_existing_state(&dotnet_requests);

	if (!facts || !request || !tg_selected())
		return 0;

	struct dotnet_process *process = dotnet_state(&dotnet_processes, BPF_LOCAL_STORAGE_GET_F_CREATE);
	__u64 bias = tg_load_bias(context, cookie), exec_id = tg_current_task()->group_leader->self_exec_id;

	if (!process) {
		tg_count_lost();
		return 0;
	}
	if (process->exec_id != exec_id) {
		process->exec_id = exec_id;
		process->counted = process->knows_count = 0;
	}
	process->suspension = (struct dotnet_suspension){ .reason = *request, .bias = bias };
	if (!dotnet_is_for_collector(&process->suspension) && !wants_safepoints())
		return 0;

	struct dotnet_collector *collector = dotnet_collector_in_use(facts, bias);

	if (collector && dotnet_is_for_collector(&process->suspension)) {
		process->suspension.total_pause_before_us = dotnet_variable(bias, collector->total_pause, 8);
		process->counted = larger(process->counted, dotnet_variable(bias, collector->index, 8));
		tg_tally_begin(cookie, 0, process->counted);
	}
	if (wants_explanations())
		note_process_waits(dotnet_state(&dotnet_waits, BPF_LOCAL_STORAGE_GET_F_CREATE));
	start_pause(&process->start);
	process->suspension.is_open = true;
	return 0;
}

SEC("uprobe")
int dotnet_collect(struct pt_regs *context)
{
	__u64 cookie = bpf_get_attach_cookie(context);
	struct dotnet_facts *facts = dotnet_facts_of(cookie);
	struct dotnet_process *process = dotnet_state(&dotnet_processes, 0);

	if (!facts || !process || !process->suspension.is_open)
		return 0;

	struct dotnet_suspension *suspension = &process->suspension;
	struct dotnet_collector *collector = dotnet_collector_in_use(facts, suspension->bias);

	if (!collector)
		return 0;
	suspension->last_index = dotnet_variable(suspension->bias, collector->index, 8);
	if (!suspension->collections) {
		__u64 earlier = suspension->last_index - 1;

		// Between collections the index may be behind the count, as during a background collection. So if
		// this is the first that we see, the difference was counted before we came.
		if (!process->knows_count && earlier > process->counted)
			tg_tally_end(cookie, 0, earlier - process->counted);
		process->knows_count = true;
		process->counted = earlier;
		tg_tally_begin(cookie, 0, earlier);
	}
	dotnet_note_collection(suspension, collector);
	suspension->collections++;
	return 0;
}

// The runtime counts one collection for the start of a no-GC region, even if it has no need to run one.
static __always_inline void dotnet_close_tally(struct dotnet_process *process, __u64 cookie)
{
	__u32 count = process->suspension.collections ?: process->suspension.reason == DOTNET_SUSPEND_FOR_GC;

	process->counted += count;
	tg_tally_end(cookie, 0, count);
}

static __always_inline void dotnet_name(struct gc_event *event, char names[][DOTNET_CAUSE_BYTES], __u64 number)
{
	if (number < DOTNET_MAX_CAUSES)
		bpf_probe_read_kernel(event->cause, DOTNET_CAUSE_BYTES, names[number]);
}

#define DOTNET_SET_OPERATION(event, text) __builtin_memcpy((event)->operation, text, sizeof(text))

static __always_inline void dotnet_describe_pause(struct gc_event *event, struct dotnet_suspension *suspension,
						  struct dotnet_facts *facts, struct dotnet_collector *collector)
{
	__u64 bias = suspension->bias;
	bool is_in_background = dotnet_variable(bias, collector->is_concurrent, 4);
	// A background collection may begin with a blocking one, which has the later index.
	bool is_new = dotnet_variable(bias, collector->index, 8) + suspension->collections > suspension->last_index;

	event->collector = collector->is_server ? SERVER : WORKSTATION;
	event->collections = suspension->collections;
	event->heap_max_bytes = dotnet_variable(bias, facts->heap_limit, 8) ?: UNKNOWN;
	if (!suspension->collections) {
		if (!is_in_background)
			return;
		dotnet_note_collection(suspension, collector);
		DOTNET_SET_OPERATION(event, "BackgroundGC final mark");
	} else if (!is_in_background) {
		DOTNET_SET_OPERATION(event, "NonConcurrentGC");
	} else if (is_new) {
		DOTNET_SET_OPERATION(event, "BackgroundGC");
	} else {
		DOTNET_SET_OPERATION(event, "ForegroundGC");
	}
	if (suspension->generation <= DOTNET_OLDEST_GENERATION)
		event->generation = GENERATION_0 + suspension->generation;
	dotnet_name(event, facts->causes, suspension->cause);
	for (int i = 0; suspension->collections && i < DOTNET_MAX_RECORDS && collector->records[i]; i++) {
		if (dotnet_read_heap_record(event, bias + collector->records[i], suspension->last_index))
			break;
	}
}

SEC("uprobe")
int dotnet_resume(struct pt_regs *context)
{
	__u64 cookie = bpf_get_attach_cookie(context), now_ns = bpf_ktime_get_ns();
	struct dotnet_facts *facts = dotnet_facts_of(cookie);
	struct dotnet_process *process = dotnet_state(&dotnet_processes, 0);

	if (!facts || !process || !process->suspension.is_open)
		return 0;

	struct dotnet_suspension *suspension = &process->suspension;
	struct dotnet_collector *collector = dotnet_collector_in_use(facts, suspension->bias);
	struct gc_event *event = &process->event;

	suspension->is_open = false;
	start_gc_event(event, DOTNET, dotnet_is_for_collector(suspension) ? PAUSE : SAFEPOINT, LOCATED);
	event->duration_ns = now_ns - process->start.started_ns;
	if (event->kind == PAUSE && collector) {
		__u64 paused_us = dotnet_variable(suspension->bias, collector->total_pause, 8) -
				  suspension->total_pause_before_us;

		dotnet_close_tally(process, cookie);
		// The collector also stops the threads for work that it does not count as a pause, such as changing
		// the number of heaps.
		if (paused_us || suspension->collections) {
			event->duration_ns = paused_us * 1000;
			dotnet_describe_pause(event, suspension, facts, collector);
		} else {
			event->kind = SAFEPOINT;
		}
	}
	if (event->kind == SAFEPOINT) {
		if (!wants_safepoints())
			return 0;
		dotnet_name(event, facts->suspension_causes, suspension->reason);
	}

	struct process_waits *waits = dotnet_state(&dotnet_waits, 0);
	struct worker_waits workers = {};

	process_waits_since(waits, &workers);
	explain_pause(event, &process->start, waits ? &workers : NULL);
	submit_collection(event, sizeof(*event));
	return 0;
}
