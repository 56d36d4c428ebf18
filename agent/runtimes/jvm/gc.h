// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The programs of the target set jvm-gc, which report HotSpot's pauses and concurrent cycles.
//
// The probes gc__begin and gc__end fire on the VM thread as a pause starts and ends. Before and after each
// collection, the collector's memory manager also fires one probe for each memory pool. Those probes fire
// inside the pause or, for a concurrent cycle, on the collector's own thread. A JVM without USDT probes is
// probed at the functions that would fire them.
//
// Sources, in OpenJDK: hotspot.d and src/hotspot/share/services/memoryManager.hpp.
#pragma once

#include "hotspot-names.h"

// In HotSpot's class MemoryManager, the name follows a vtable pointer, ten pool pointers and their count.
#define MANAGER_NAME_OFFSET 96

struct jvm_thread {
	struct gc_event event;
	__u64 started_ns;
	__u32 pause_depth;
	// The number of pools that have reported before the current collection but not yet after it.
	__u32 open_pools;
	char operation[40];
};

TG_THREAD_STATE(jvm_threads, struct jvm_thread);

static __always_inline void start_jvm_event(struct jvm_thread *thread, enum kind kind,
					    enum source source)
{
	start_gc_event(&thread->event, JVM, kind, source);
	thread->event.collections = 0;
	thread->open_pools = 0;
	thread->started_ns = bpf_ktime_get_ns();
}

static __always_inline void submit_jvm_event(struct jvm_thread *thread)
{
	thread->event.duration_ns = bpf_ktime_get_ns() - thread->started_ns;
	submit_collection(&thread->event, sizeof(thread->event));
}

static __always_inline int begin_pause(enum source source)
{
	struct jvm_thread *thread = tg_selected_state(&jvm_threads);

	if (!thread || thread->pause_depth++)
		return 0;

	struct gc_event *event = &thread->event;

	start_jvm_event(thread, PAUSE, source);
	__builtin_memcpy(event->operation, thread->operation, sizeof(event->operation));
	event->collector = collector_of_operation(event->operation);
	event->generation = generation_of_operation(event->operation);
	return 0;
}

// The end of a pause does not check whether the task is still selected. Every pause whose start was counted
// must be closed, or pause_depth would never return to zero.
static __always_inline int end_pause(void)
{
	struct jvm_thread *thread = tg_existing_state(&jvm_threads);

	if (!thread || !thread->pause_depth || --thread->pause_depth)
		return 0;
	if (!thread->event.collections)
		thread->event.collections = UNKNOWN;
	thread->open_pools = 0;
	submit_jvm_event(thread);
	return 0;
}

// Returns false if the collection is part of a pause whose start we did not see.
static __always_inline bool begin_collection(struct jvm_thread *thread, const void *manager_name,
					     enum source source)
{
	struct gc_event *event = &thread->event;
	char manager[sizeof(event->manager)] = {};

	bpf_probe_read_user_str(manager, sizeof(manager), manager_name);
	if (!thread->pause_depth) {
		if (!is_cycle_manager(manager))
			return false;
		start_jvm_event(thread, CYCLE, source);
	}
	event->collections++;

	enum collector collector = collector_of_manager(manager);

	// If a pause holds both a young collection and a full collection, the pause is reported as full.
	if (collector == NO_COLLECTOR || (event->generation == FULL && event->manager[0]))
		return true;
	event->collector = collector;
	event->generation = generation_of_manager(manager) ?: event->generation;
	__builtin_memcpy(event->manager, manager, sizeof(manager));
	return true;
}

static __always_inline void end_collection(struct jvm_thread *thread)
{
	if (!thread->pause_depth)
		submit_jvm_event(thread);
}

static __always_inline __s64 heap_bytes(const char *pool_name, __u64 used_bytes)
{
	char pool[16] = {};

	bpf_probe_read_user_str(pool, sizeof(pool), pool_name);
	return is_heap_pool(pool) ? used_bytes : 0;
}

SEC("usdt")
int BPF_USDT(jvm_operation, const char *name)
{
	struct jvm_thread *thread = tg_selected_state(&jvm_threads);

	if (thread)
		bpf_probe_read_user_str(thread->operation, sizeof(thread->operation), name);
	return 0;
}

SEC("usdt")
int BPF_USDT(jvm_pause_begin)
{
	return begin_pause(USDT);
}

SEC("usdt")
int BPF_USDT(jvm_pause_end)
{
	return end_pause();
}

SEC("usdt")
int BPF_USDT(jvm_pool_before, const char *manager, long manager_length, const char *pool,
	     long pool_length, __u64 initial_bytes, __u64 used_bytes)
{
	struct jvm_thread *thread = tg_selected_state(&jvm_threads);

	if (!thread || (!thread->open_pools && !begin_collection(thread, manager, USDT)))
		return 0;

	struct gc_event *event = &thread->event;

	if (event->collections == 1) {
		if (!thread->open_pools)
			event->heap_before_bytes = 0;
		event->heap_before_bytes += heap_bytes(pool, used_bytes);
	}
	event->heap_after_bytes = 0;
	thread->open_pools++;
	return 0;
}

SEC("usdt")
int BPF_USDT(jvm_pool_after, const char *manager, long manager_length, const char *pool,
	     long pool_length, __u64 initial_bytes, __u64 used_bytes)
{
	struct jvm_thread *thread = tg_existing_state(&jvm_threads);

	if (!thread || !thread->open_pools)
		return 0;
	thread->event.heap_after_bytes += heap_bytes(pool, used_bytes);
	if (!--thread->open_pools)
		end_collection(thread);
	return 0;
}

SEC("uprobe")
int BPF_UPROBE(jvm_notify_begin)
{
	return begin_pause(SYMBOL);
}

SEC("uprobe")
int BPF_UPROBE(jvm_notify_end)
{
	return end_pause();
}

SEC("uprobe")
int BPF_UPROBE(jvm_manager_begin, void *manager)
{
	struct jvm_thread *thread = tg_selected_state(&jvm_threads);
	void *name = NULL;

	bpf_probe_read_user(&name, sizeof(name), manager + MANAGER_NAME_OFFSET);
	if (thread && begin_collection(thread, name, SYMBOL))
		thread->open_pools = 1;
	return 0;
}

SEC("uprobe")
int BPF_UPROBE(jvm_manager_end)
{
	struct jvm_thread *thread = tg_existing_state(&jvm_threads);

	if (thread && thread->open_pools) {
		thread->open_pools = 0;
		end_collection(thread);
	}
	return 0;
}
