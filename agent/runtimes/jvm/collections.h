// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Follows single collections, in builds that have USDT probes or symbols. Inside a safepoint this adds the memory
// manager's name and exact heap sizes. On a concurrent collector's own thread it reports whole cycles.
//
// Sources, in OpenJDK's src/hotspot/share: services/memoryManager.cpp and gc/shared/gcHeapSummary.hpp.
#pragma once

#include "jvm-thread.h"

// In the class MemoryManager, the name follows a vtable pointer, ten pool pointers and their count. JDK 8 has no
// such member, so what is read there counts only if it is a known name.
#define MANAGER_NAME_OFFSET 96
// In the class GCHeapSummary, the bytes in use follow a vtable pointer and three addresses.
#define SUMMARY_USED_OFFSET 32
#define BEFORE_COLLECTION 0

static __always_inline void begin_cycle(struct jvm_thread *thread, __u64 cookie, __u64 bias)
{
	start_jvm_event(thread, cookie, bias);
	thread->event.kind = CYCLE;
	thread->is_in_cycle = true;
	note_cause(thread);
	thread->pause.started_ns = bpf_ktime_get_ns();
}

static __always_inline void end_cycle(struct jvm_thread *thread)
{
	struct gc_event *event = &thread->event;

	thread->is_in_cycle = false;
	// G1 and CMS report the heap around their concurrent marking too, but that is no whole collection.
	if (event->collector != ZGC && event->collector != SHENANDOAH)
		return;
	event->collections = 1;
	event->duration_ns = bpf_ktime_get_ns() - thread->pause.started_ns;
	event->heap_before_bytes = thread->told_before_bytes;
	event->heap_after_bytes = thread->told_after_bytes;
	note_limits(event);
	submit_collection(event, sizeof(*event));
}

// If a pause holds both a young collection and a full one, it takes the name and the cause of the full one.
__noinline int begin_collection(struct jvm_thread *thread, struct hotspot_name *manager)
{
	if (!thread || !manager)
		return 0;

	struct gc_event *event = &thread->event;
	int generation = generation_of_manager(manager);

	event->collections++;
	if (event->generation == FULL)
		return 0;
	note_cause(thread);
	if (generation != UNKNOWN) {
		event->generation = generation;
		__builtin_memcpy(event->manager, manager->text, sizeof(event->manager) - 1);
	}
	return 0;
}

static __always_inline __u64 heap_bytes(const char *pool_name, __u64 used_bytes)
{
	struct hotspot_name pool = {};

	bpf_probe_read_user_str(&pool, sizeof(pool), pool_name);
	return is_heap_pool(&pool) ? used_bytes : 0;
}

// A memory manager fires this for each pool before a collection.
SEC("usdt")
int BPF_USDT(jvm_pool_before, const char *manager_name, long manager_length, const char *pool,
	     long pool_length, __u64 initial_bytes, __u64 used_bytes)
{
	struct jvm_thread *thread = tg_selected_state(&jvm_threads);

	if (!thread)
		return 0;
	if (!thread->open_pools) {
		struct hotspot_name manager = {};
		__u64 cookie = bpf_usdt_cookie(ctx);

		bpf_probe_read_user_str(&manager, sizeof(manager), manager_name);
		if (!thread->is_in_safepoint) {
			// This is part of a safepoint whose start we did not see.
			if (!is_cycle_manager(&manager))
				return 0;
			begin_cycle(thread, cookie, tg_load_bias(ctx, cookie));
		}
		begin_collection(thread, &manager);
		if (thread->event.collections == 1)
			thread->told_before_bytes = 0;
		thread->pools_after_bytes = 0;
	}
	if (thread->event.collections == 1)
		thread->told_before_bytes += heap_bytes(pool, used_bytes);
	thread->open_pools++;
	return 0;
}

SEC("usdt")
int BPF_USDT(jvm_pool_after, const char *manager_name, long manager_length, const char *pool,
	     long pool_length, __u64 initial_bytes, __u64 used_bytes)
{
	struct jvm_thread *thread = tg_existing_state(&jvm_threads);

	if (!thread || !thread->open_pools)
		return 0;
	thread->pools_after_bytes += heap_bytes(pool, used_bytes);
	if (--thread->open_pools)
		return 0;
	thread->told_after_bytes = thread->pools_after_bytes;
	if (thread->is_in_cycle)
		end_cycle(thread);
	return 0;
}

SEC("uprobe")
int BPF_UPROBE(jvm_manager_begin, __u64 self)
{
	struct jvm_thread *thread = tg_existing_state(&jvm_threads);
	struct hotspot_name manager = {};

	if (thread && (thread->is_in_safepoint || thread->is_in_cycle)) {
		bpf_probe_read_user_str(&manager, sizeof(manager), (void *)jvm_word(self + MANAGER_NAME_OFFSET));
		begin_collection(thread, &manager);
	}
	return 0;
}

// A collector reports the heap to its tracer before it starts its memory manager, and again after a collection.
SEC("uprobe")
int BPF_UPROBE(jvm_heap_summary, __u64 tracer, int when, __u64 summary)
{
	struct jvm_thread *thread = tg_selected_state(&jvm_threads);
	__u64 cookie = bpf_get_attach_cookie(ctx), used_bytes = jvm_word(summary + SUMMARY_USED_OFFSET);

	if (!thread)
		return 0;
	if (when != BEFORE_COLLECTION) {
		// A full collection ends any concurrent marking, whose own tracer is then told of the heap as it was before.
		if (thread->is_in_safepoint && tracer != thread->open_tracer)
			return 0;
		thread->open_tracer = 0;
		thread->told_after_bytes = used_bytes;
		if (thread->is_in_cycle && !thread->is_in_safepoint)
			end_cycle(thread);
		return 0;
	}
	if (!thread->is_in_safepoint)
		begin_cycle(thread, cookie, tg_load_bias(ctx, cookie));
	thread->open_tracer = thread->open_tracer ?: tracer;
	if (thread->told_before_bytes < 0)
		thread->told_before_bytes = used_bytes;
	return 0;
}
