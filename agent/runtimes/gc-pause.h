// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Measures what a pause waited for, by reading the scheduler's counters at both of its ends.
#pragma once

#include <tracegadget/limits.h>

#include "gc-event.h"

// As many as fit in a thread's own storage, which most kernels limit to 4 KiB.
#define MAX_WATCHED_THREADS 480
#define FAULT_BITS 24

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct sched_info___gc {
	__u64 run_delay;
};

struct signal_struct___gc {
	struct list_head___tg_limits thread_head;
};

struct task_struct___gc {
	struct sched_info___gc sched_info;
	unsigned long maj_flt;
	struct signal_struct___gc *signal;
	struct list_head___tg_limits thread_node;
	char comm[16];
	int pid;
};

#pragma clang attribute pop

// A thread's counters. They may wrap, since only their differences are used.
struct thread_waits {
	__u32 id;
	// Time spent ready to run without a CPU, which includes time held back by a quota.
	__u32 run_delay_us;
	__u32 major_faults;
};

// What is noted as a pause starts. Keep it in a map, where it starts as zeros, and use it again for the next pause.
struct pause_start {
	__u64 started_ns;
	struct thread_waits own;
	// The same at the pause's end, if note_own_waits has been called.
	struct thread_waits own_at_end;
	struct tg_throttle_snapshot throttling;
};

// The same for all of the process's threads, for a collector whose work is done by worker threads.
struct process_waits {
	__u32 count;
	struct {
		__u32 run_delay_us;
		// The low bits of the thread's id, above those of its count of faults.
		__u32 id_and_faults;
	} threads[MAX_WATCHED_THREADS];
};

// What other threads waited for during a pause.
struct worker_waits {
	// The longest of any of the collector's workers.
	__u64 run_delay_ns;
	// The sum over the process.
	__u64 major_faults;
};

struct thread_walk {
	struct list_head___tg_limits *head, *node;
	struct process_waits *before;
	struct worker_waits *result;
};

static __always_inline bool knows_run_delay(void)
{
	return bpf_core_field_exists(struct task_struct___gc, sched_info.run_delay);
}

static __always_inline struct thread_waits waits_of(struct task_struct___gc *task)
{
	return (struct thread_waits){
		.id = BPF_CORE_READ(task, pid),
		.run_delay_us = knows_run_delay() ? BPF_CORE_READ(task, sched_info.run_delay) / 1000 : 0,
		.major_faults = BPF_CORE_READ(task, maj_flt),
	};
}

// Other threads, such as a JIT compiler's, may wait for a CPU during a pause without lengthening it.
static __always_inline bool is_collector_thread(struct task_struct___gc *task)
{
	char name[16] = {};

	BPF_CORE_READ_STR_INTO(&name, task, comm);
	return STARTS_WITH(name, "GC Thread") || STARTS_WITH(name, "ParGC Thread") ||
	       STARTS_WITH(name, "Shenandoah GC") || STARTS_WITH(name, "RuntimeWorker") ||
	       STARTS_WITH(name, ".NET Server") || STARTS_WITH(name, ".NET BGC");
}

static __always_inline void start_thread_walk(struct thread_walk *walk)
{
	struct signal_struct___gc *process = BPF_CORE_READ((struct task_struct___gc *)bpf_get_current_task(), signal);

	walk->head = walk->node = &process->thread_head;
}

static __always_inline struct task_struct___gc *next_thread(struct thread_walk *walk)
{
	struct list_head___tg_limits *node = walk->node;

	walk->node = node = BPF_CORE_READ(node, next);
	if (!node || node == walk->head)
		return NULL;
	return (void *)node - bpf_core_field_offset(struct task_struct___gc, thread_node);
}

static long note_thread(__u64 index, struct thread_walk *walk)
{
	struct task_struct___gc *task = next_thread(walk);

	if (!task)
		return 1;

	struct thread_waits now = waits_of(task);

	barrier_var(index);
	if (index >= MAX_WATCHED_THREADS)
		return 1;
	walk->before->threads[index].run_delay_us = now.run_delay_us;
	walk->before->threads[index].id_and_faults = now.id << FAULT_BITS | now.major_faults % (1 << FAULT_BITS);
	walk->before->count = index + 1;
	return 0;
}

// New threads join the end of the list, and threads hardly ever end during a pause, so each keeps its place.
static long compare_thread(__u64 index, struct thread_walk *walk)
{
	struct task_struct___gc *task = next_thread(walk);

	if (!task)
		return 1;

	struct thread_waits now = waits_of(task);

	barrier_var(index);
	if (index < MAX_WATCHED_THREADS && index < walk->before->count) {
		__u32 id_and_faults = walk->before->threads[index].id_and_faults;

		if (id_and_faults >> FAULT_BITS != (now.id << FAULT_BITS) >> FAULT_BITS)
			return 0;
		now.run_delay_us -= walk->before->threads[index].run_delay_us;
		now.major_faults -= id_and_faults;
	}

	__u64 delay_ns = now.run_delay_us * 1000ULL;

	walk->result->major_faults += now.major_faults % (1 << FAULT_BITS);
	if (delay_ns > walk->result->run_delay_ns && is_collector_thread(task))
		walk->result->run_delay_ns = delay_ns;
	return 0;
}

// Call this before start_pause, so that the walk is not timed.
__noinline int note_process_waits(struct process_waits *before)
{
	struct thread_walk walk = { .before = before };

	if (before && wants_explanations()) {
		start_thread_walk(&walk);
		bpf_loop(MAX_WATCHED_THREADS, note_thread, &walk, 0);
	}
	return 0;
}

__noinline int process_waits_since(struct process_waits *before, struct worker_waits *result)
{
	struct thread_walk walk = { .before = before, .result = result };

	if (before && result && wants_explanations()) {
		start_thread_walk(&walk);
		bpf_loop(MAX_WATCHED_THREADS, compare_thread, &walk, 0);
	}
	return 0;
}

__noinline int start_pause(struct pause_start *start)
{
	if (!start)
		return 0;
	if (wants_explanations()) {
		tg_snapshot_throttling(&start->throttling);
		start->own = waits_of((void *)bpf_get_current_task());
		start->own_at_end.id = 0;
	}
	start->started_ns = bpf_ktime_get_ns();
	return 0;
}

// Call this as a pause ends if it is explained only later. A thread that has just woken all the others often waits
// for a CPU, and that is no part of the pause.
static __always_inline void note_own_waits(struct pause_start *start)
{
	if (wants_explanations())
		start->own_at_end = waits_of((void *)bpf_get_current_task());
}

static __always_inline __u64 smaller(__u64 first, __u64 second)
{
	return first < second ? first : second;
}

static __always_inline __u64 larger(__u64 first, __u64 second)
{
	return first > second ? first : second;
}

// Fills in the container's limits alone, as a concurrent cycle needs.
__noinline int note_limits(struct gc_event *event)
{
	struct tg_quota quota;

	if (event && wants_explanations()) {
		tg_read_quota(&quota);
		event->cpu_limit_millicores = quota.millicores;
		event->memory_limit_bytes = tg_memory_limit(tg_page_bytes);
	}
	return 0;
}

// Fills in the limits, and what the pause waited for. Set the event's duration and time to safepoint first.
// `workers` may be NULL. If it is, and the pause began on another thread, only throttling is known.
__noinline int explain_pause(struct gc_event *event, struct pause_start *start, struct worker_waits *workers)
{
	struct tg_throttling held = {};

	if (!event || !start || !wants_explanations())
		return 0;
	tg_throttling_since(&start->throttling, &held);

	struct thread_waits now = start->own_at_end.id ? start->own_at_end : waits_of((void *)bpf_get_current_task());
	bool is_same_thread = now.id == start->own.id;
	__u64 stopped_ns = stopped_ns_of(event);
	__u64 delay_ns = is_same_thread ? (__u32)(now.run_delay_us - start->own.run_delay_us) * 1000ULL : 0;

	if (workers)
		delay_ns = larger(delay_ns, workers->run_delay_ns);

	// CPUs are usually held at the same time, so their sum is too much. But a thread that moves is held first on
	// one CPU and then on another, which its run delay shows.
	__u64 throttled_ns = smaller(larger(held.longest_ns, smaller(held.total_ns, delay_ns)), stopped_ns);

	event->throttled_ns = throttled_ns;
	event->cpu_limit_millicores = held.limit_millicores;
	event->memory_limit_bytes = tg_memory_limit(tg_page_bytes);
	if (!workers && !is_same_thread)
		return 0;
	event->major_faults = workers ? workers->major_faults : (__u32)(now.major_faults - start->own.major_faults);
	if (knows_run_delay())
		event->run_queue_ns = larger(smaller(delay_ns, stopped_ns), throttled_ns) - throttled_ns;
	return 0;
}
