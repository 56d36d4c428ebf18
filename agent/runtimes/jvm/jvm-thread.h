// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// What the probes keep for a JVM's thread: the VM thread, which runs every safepoint, or a concurrent collector's.
#pragma once

#include "../gc-pause.h"
#include "hotspot-names.h"
#include "perf-data.h"

// The JVM's own counts at one moment.
struct jvm_counts {
	__u64 has_perf_data;
	__u64 safepoints, synchronizing_ns;
	__u64 invocations[PERF_COLLECTORS];
	// These two come from the heap, for a JVM without PerfData.
	__u32 collections, full_collections;
};

struct jvm_thread {
	// The safepoint or the cycle that is under way. Its `collections` counts those that a probe has seen start.
	struct gc_event event;
	__u64 cookie, bias;
	struct perf_addresses perf;
	bool is_in_safepoint, is_in_cycle;

	// These are for a safepoint. A time is zero until it comes, and for good if the build has no probe for it.
	struct pause_start pause;
	struct jvm_counts before;
	__u64 synchronized_ns, resumed_ns;
	// The addresses of the names of the first and the last operation. JDK 8 and 11 may run several at once.
	__u64 first_operation, last_operation;
	// The heap in use at the end, according to PerfData.
	__s64 counted_after_bytes;
	// What the collector itself said of the heap, which is more exact than adding up its spaces.
	__s64 told_before_bytes, told_after_bytes;
	// The tracer that has been told of the heap before a collection, but not yet after it.
	__u64 open_tracer;

	// The pools that have reported before the current collection but not yet after it, and their sum so far.
	__u32 open_pools;
	__u64 pools_after_bytes;
};

TG_THREAD_STATE(jvm_threads, struct jvm_thread);
TG_THREAD_STATE(jvm_waits, struct process_waits);

// Copies one of PerfData's two causes into the event, unless it says that nothing is being collected.
__noinline int note_cause_at(struct gc_event *event, __u64 address)
{
	char start[8] = {};

	if (event && !bpf_probe_read_user(start, sizeof(start) - 1, (void *)address) && !EQUALS(start, "No GC"))
		bpf_probe_read_user_str(event->cause, sizeof(event->cause), (void *)address);
	return 0;
}

// Notes the cause of the collection that is under way. Without PerfData, that is a number in the heap's object.
__noinline int note_cause(struct jvm_thread *thread)
{
	struct hotspot_facts *facts = thread ? hotspot_facts_of(thread->cookie) : NULL;
	char start[8] = {};
	__u32 cause;

	if (!facts)
		return 0;
	if (thread->perf.cause)
		return note_cause_at(&thread->event, thread->perf.cause);
	if (!facts->total_collections_slot ||
	    bpf_probe_read_user(&cause, sizeof(cause), (void *)heap_counts_of(facts, thread->bias) + CAUSE_AFTER_COUNTS) ||
	    cause >= MAX_CAUSES)
		return 0;

	const char *name = facts->cause_names + facts->cause_starts[cause] % CAUSE_TEXT_BYTES;

	if (bpf_probe_read_kernel_str(start, sizeof(start), name) > 1 && !EQUALS(start, "No GC"))
		bpf_probe_read_kernel_str(thread->event.cause, sizeof(thread->event.cause), name);
	return 0;
}

// Starts the thread's event, with what is known of the JVM as a whole.
__noinline int start_jvm_event(struct jvm_thread *thread, __u64 cookie, __u64 bias)
{
	struct hotspot_facts *facts = hotspot_facts_of(cookie);

	if (!thread || !facts)
		return 0;

	struct gc_event *event = &thread->event;

	start_gc_event(event, JVM, PAUSE, tg_method_cookie(cookie));
	thread->cookie = cookie;
	thread->bias = bias;
	thread->told_before_bytes = thread->told_after_bytes = UNKNOWN;
	thread->open_pools = thread->open_tracer = 0;
	event->collections = 0;
	if (bias == TG_NO_BIAS)
		return 0;
	event->collector = collector_in_use(cookie, bias);
	if (facts->max_heap_size)
		event->heap_max_bytes = jvm_word(bias + facts->max_heap_size) ?: UNKNOWN;
	find_perf_counters(&thread->perf, cookie, bias);
	return 0;
}
