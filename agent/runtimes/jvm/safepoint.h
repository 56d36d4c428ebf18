// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports HotSpot's safepoints. The VM thread passes four points in each: it begins to stop the threads, they are
// all stopped (synchronized), it resumes them, and it ends. Only the first and the last need a probe. A safepoint is
// a pause if the JVM's counters or the operation's name show that the collector ran in it.
#pragma once

#include "jvm-thread.h"

__noinline int read_jvm_counts(struct jvm_thread *thread, struct jvm_counts *counts)
{
	struct hotspot_facts *facts = thread ? hotspot_facts_of(thread->cookie) : NULL;

	if (!facts || !counts)
		return 0;

	struct perf_addresses *perf = &thread->perf;
	long failed = !perf->entries;

	*counts = (struct jvm_counts){};
	failed |= bpf_probe_read_user(&counts->safepoints, 8, (void *)perf->safepoints);
	failed |= bpf_probe_read_user(&counts->synchronizing_ns, 8, (void *)perf->synchronizing_ns);
	for (int i = 0; i < PERF_COLLECTORS; i++) {
		if (perf->invocations[i])
			failed |= bpf_probe_read_user(&counts->invocations[i], 8, (void *)perf->invocations[i]);
	}
	counts->has_perf_data = !failed;
	if (facts->total_collections_slot) {
		__u64 both = jvm_word(heap_counts_of(facts, thread->bias));

		counts->collections = both;
		counts->full_collections = both >> 32;
	}
	return 0;
}

static __always_inline __u64 invocations_of(const struct jvm_counts *counts)
{
	return counts->invocations[0] + counts->invocations[1] + counts->invocations[2];
}

// The other collectors count a collection outside of its pauses, or in only one of them.
static __always_inline bool counts_only_in_pauses(enum collector collector)
{
	return collector == SERIAL || collector == PARALLEL || collector == G1;
}

// The count that we check ourselves against, or UNKNOWN. Shenandoah does not count its pauses, so its safepoints
// stand in for them. reader.ts reads the same count from outside.
static __always_inline __s64 tallied_count(const struct jvm_thread *thread, const struct jvm_counts *counts)
{
	if (counts->has_perf_data)
		return thread->event.collector == SHENANDOAH ? counts->safepoints : invocations_of(counts);
	return !thread->perf.safepoints && counts_only_in_pauses(thread->event.collector) ? counts->collections : (__s64)UNKNOWN;
}

__noinline __s64 heap_used_bytes(struct jvm_thread *thread)
{
	if (!thread)
		return UNKNOWN;

	__s64 used = spaces_used_bytes(thread->cookie, thread->bias, thread->event.collector);

	if (used < 0 || thread->event.collector != CMS)
		return used;

	__s64 old = cms_old_used_bytes(thread->cookie, thread->bias);

	return old < 0 ? UNKNOWN : used + old;
}

// By the end of a safepoint the JVM may have made the allocation that asked for the collection. Its counters leave
// that out, as its log does. But they are not brought up to date by a step, nor by every pause of G1.
__noinline __s64 heap_left_bytes(struct jvm_thread *thread)
{
	if (!thread)
		return UNKNOWN;

	__u64 sum, used;

	if (bpf_probe_read_user(&sum, sizeof(sum), (void *)thread->perf.old_used_bytes))
		return UNKNOWN;
	for (int i = 0; i < YOUNG_SPACES; i++) {
		if (bpf_probe_read_user(&used, sizeof(used), (void *)thread->perf.young_used_bytes[i]))
			return UNKNOWN;
		sum += used;
	}
	return sum;
}

// An operation's name is read only now, because its page may not have been in memory when the probe saw it.
__noinline int name_operation(struct jvm_thread *thread)
{
	if (!thread)
		return 0;

	struct hotspot_name *name = (void *)thread->event.operation;

	bpf_probe_read_user_str(name, sizeof(*name), (void *)thread->last_operation);
	if (thread->first_operation != thread->last_operation && !may_collect(name))
		bpf_probe_read_user_str(name, sizeof(*name), (void *)thread->first_operation);
	return 0;
}

// Works out how many collections the safepoint held, and of which generation, from how the counts grew.
__noinline int count_collections(struct jvm_thread *thread, struct jvm_counts *now)
{
	if (!thread || !now)
		return 0;

	struct gc_event *event = &thread->event;
	struct jvm_counts *before = &thread->before;
	enum collector collector = event->collector;
	enum generation generation = NO_GENERATION;
	__u32 grown = 0;

	if (before->has_perf_data && now->has_perf_data && collector != SHENANDOAH) {
		grown = invocations_of(now) - invocations_of(before);
		event->collections = grown;
		generation = now->invocations[1] != before->invocations[1] ? FULL :
			     now->invocations[0] != before->invocations[0] ? YOUNG : OLD;
	} else if (counts_only_in_pauses(collector) || collector == CMS) {
		grown = now->collections - before->collections;
		event->collections = event->collections ?: grown;
		generation = now->full_collections != before->full_collections ? FULL : YOUNG;
	}
	if (grown && collector != ZGC && !event->generation)
		event->generation = generation;
	return 0;
}

// Decides whether the safepoint is a pause, and fills in what goes with that.
__noinline int classify_safepoint(struct jvm_thread *thread)
{
	if (!thread)
		return 0;

	struct gc_event *event = &thread->event;
	int step = generation_of_step((void *)event->operation);
	bool is_concurrent = event->collector == ZGC || event->collector == SHENANDOAH;

	if (step != UNKNOWN) {
		event->collections = event->collections ?: 1;
		event->generation = step ?: event->generation;
	}
	// ZGC and Shenandoah keep the cause for as long as a cycle lasts. The others have just replaced it, except
	// that G1 gives its steps none.
	if (!event->cause[0] && is_concurrent)
		note_cause(thread);
	else if (!event->cause[0] && (event->collector != G1 || step == UNKNOWN))
		note_cause_at(event, thread->perf.last_cause);
	if (event->collector == SHENANDOAH && !event->operation[0] && event->cause[0])
		event->collections = 1;
	if (thread->told_before_bytes >= 0 && thread->told_after_bytes >= 0) {
		// CMS lets a sweep finish inside the pause before it reports the heap, so our own sum is the earlier one.
		if (event->collector != CMS || !thread->synchronized_ns || event->heap_before_bytes < 0)
			event->heap_before_bytes = thread->told_before_bytes;
		event->heap_after_bytes = thread->told_after_bytes;
	}
	// The JVM's sampler can refresh the counters just after the allocation that asked for the collection. They then
	// exceed what the collector told us.
	if (step == UNKNOWN && event->collector != G1 && thread->counted_after_bytes >= 0 &&
	    (thread->told_after_bytes < 0 || thread->counted_after_bytes <= thread->told_after_bytes))
		event->heap_after_bytes = thread->counted_after_bytes;
	if (is_concurrent || !event->collections)
		event->heap_before_bytes = event->heap_after_bytes = UNKNOWN;
	if (!event->collections) {
		event->kind = SAFEPOINT;
		event->collections = UNKNOWN;
		event->generation = NO_GENERATION;
		event->cause[0] = 0;
	}
	return 0;
}

// The JVM's own figure for the time to safepoint is the one in its log, so it is preferred to our clock.
static __always_inline void time_safepoint(struct jvm_thread *thread, const struct jvm_counts *now)
{
	struct gc_event *event = &thread->event;
	struct hotspot_facts *facts = hotspot_facts_of(thread->cookie);
	__u64 stopped_at_ns = thread->synchronized_ns;

	if (thread->before.has_perf_data && now->has_perf_data)
		event->time_to_safepoint_ns = now->synchronizing_ns - thread->before.synchronizing_ns;
	else if (stopped_at_ns)
		event->time_to_safepoint_ns = stopped_at_ns - thread->pause.started_ns;
	// If the JVM reads its clock after our probe, a wait between the two must not count in both times.
	if (!stopped_at_ns || (facts && facts->reads_clock_after_probes))
		stopped_at_ns = larger(stopped_at_ns, thread->pause.started_ns +
				       (event->time_to_safepoint_ns > 0 ? event->time_to_safepoint_ns : 0));
	event->duration_ns = larger(thread->resumed_ns, stopped_at_ns) - stopped_at_ns;
}

SEC("uprobe")
int jvm_safepoint_begin(struct pt_regs *context)
{
	struct jvm_thread *thread = tg_selected_state(&jvm_threads);
	__u64 cookie = bpf_get_attach_cookie(context);

	if (!thread)
		return 0;
	start_jvm_event(thread, cookie, tg_load_bias(context, cookie));
	read_jvm_counts(thread, &thread->before);

	__s64 count = tallied_count(thread, &thread->before);

	if (count >= 0)
		tg_tally_begin(cookie, 0, count);
	thread->event.heap_before_bytes = heap_used_bytes(thread);
	thread->is_in_safepoint = true;
	thread->synchronized_ns = thread->resumed_ns = 0;
	note_process_waits(bpf_task_storage_get(&jvm_waits, bpf_get_current_task_btf(), NULL,
						BPF_LOCAL_STORAGE_GET_F_CREATE));
	start_pause(&thread->pause);
	return 0;
}

SEC("uprobe")
int jvm_safepoint_synchronized(struct pt_regs *context)
{
	struct jvm_thread *thread = tg_existing_state(&jvm_threads);

	if (thread && thread->is_in_safepoint) {
		thread->event.heap_before_bytes = heap_used_bytes(thread);
		thread->synchronized_ns = bpf_ktime_get_ns();
	}
	return 0;
}

// The program is still stopped here, so this does only what cannot wait for the end.
SEC("uprobe")
int jvm_safepoint_resume(struct pt_regs *context)
{
	struct jvm_thread *thread = tg_existing_state(&jvm_threads);

	if (thread && thread->is_in_safepoint) {
		thread->resumed_ns = bpf_ktime_get_ns();
		thread->event.heap_after_bytes = heap_used_bytes(thread);
		thread->counted_after_bytes = heap_left_bytes(thread);
		note_own_waits(&thread->pause);
	}
	return 0;
}

SEC("uprobe")
int jvm_safepoint_end(struct pt_regs *context)
{
	struct jvm_thread *thread = tg_existing_state(&jvm_threads);
	struct worker_waits workers = {};
	struct jvm_counts now = {};

	if (!thread || !thread->is_in_safepoint)
		return 0;
	thread->is_in_safepoint = false;
	if (!thread->resumed_ns) {
		thread->resumed_ns = bpf_ktime_get_ns();
		thread->event.heap_after_bytes = heap_used_bytes(thread);
		thread->counted_after_bytes = heap_left_bytes(thread);
	}
	read_jvm_counts(thread, &now);
	time_safepoint(thread, &now);
	name_operation(thread);
	thread->first_operation = thread->last_operation = 0;
	count_collections(thread, &now);
	classify_safepoint(thread);

	__s64 before = tallied_count(thread, &thread->before), after = tallied_count(thread, &now);
	__u64 reported = thread->event.kind == PAUSE ? thread->event.collections : 0;

	// If the count cannot be read now, what was reported is the best guess at how it grew.
	tg_tally_end(thread->cookie, 0, before >= 0 && after >= before ? after - before : reported);
	if (thread->event.kind == SAFEPOINT && !wants_safepoints())
		return 0;
	process_waits_since(tg_existing_state(&jvm_waits), &workers);
	explain_pause(&thread->event, &thread->pause, &workers);
	submit_collection(&thread->event, sizeof(thread->event));
	return 0;
}

static __always_inline void note_operation(struct jvm_thread *thread, __u64 name)
{
	thread->last_operation = name;
	if (!thread->is_in_safepoint || !thread->first_operation)
		thread->first_operation = name;
}

// This fires as each operation starts, which is inside its safepoint if it has one.
SEC("usdt")
int BPF_USDT(jvm_operation, __u64 name)
{
	struct jvm_thread *thread = tg_existing_state(&jvm_threads);

	if (thread && thread->is_in_safepoint)
		note_operation(thread, name);
	return 0;
}

// The VM thread names each operation in the JVM's event log, just before its safepoint. This probe is on the call
// that formats that message.
SEC("uprobe")
int BPF_UPROBE(jvm_logged_operation, void *self, __u64 format, __u64 first, __u64 second, __u64 third)
{
	__u64 cookie = bpf_get_attach_cookie(ctx);
	struct hotspot_facts *facts = hotspot_facts_of(cookie);
	__u64 address = format - tg_load_bias(ctx, cookie), name = 0;

	for (int i = 0; facts && i < OPERATION_FORMATS; i++) {
		__u32 argument = facts->operation_formats[i].name_argument;

		if (facts->operation_formats[i].address == address && argument < 3)
			name = argument == 0 ? first : argument == 1 ? second : third;
	}

	struct jvm_thread *thread = name ? tg_selected_state(&jvm_threads) : NULL;

	if (thread)
		note_operation(thread, name);
	return 0;
}
