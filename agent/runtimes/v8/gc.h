// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The programs of the target set v8-gc, which report the pauses of V8's collector in Node. Each isolate, such as a
// worker's, has a heap of its own and collects it on the thread that runs its JavaScript.
// https://github.com/nodejs/node/blob/v24.x/deps/v8/src/heap/gc-tracer.h
#pragma once

#include "../gc-pause.h"

#define V8_LIMIT_TERMS 3

struct v8_term {
	__u32 offset;
	__u32 times;
};

// reader.ts fills this in. An offset is zero if it was not found.
struct v8_facts {
	// These are offsets in the tracer.
	__u32 size_before_offset;
	__u32 size_after_offset;
	// This and the limit's terms are offsets in the heap.
	__u32 count_offset;
	struct {
		__u64 flag_address;
		struct v8_term if_clear[V8_LIMIT_TERMS];
		struct v8_term if_set[V8_LIMIT_TERMS];
	} limit;
	char full_name[24];
	char minor_name[24];
};

TG_FACTS(v8);

// How a GCTracer begins. Both members are checked against what the start of the pause was told.
struct v8_tracer {
	__u64 heap;
	__u32 type;
};

// GCTracer::Event::Type. The values after these are the minor collector's, which is off by default.
enum v8_type { V8_SCAVENGE, V8_MARK_COMPACT, V8_INCREMENTAL_MARK_COMPACT };

struct v8_thread {
	struct gc_event event;
	struct pause_start pause;
	// The heap that is being collected, or zero between pauses.
	__u64 heap;
	// These point to constants in the traced program.
	const char *name, *cause;
};

TG_THREAD_STATE(v8_threads, struct v8_thread);

static __always_inline __s64 v8_size_at(__u64 object, __u32 offset)
{
	__s64 size;

	return !offset || bpf_probe_read_user(&size, sizeof(size), (void *)object + offset) ? UNKNOWN : size;
}

static __always_inline __s64 v8_heap_limit(struct v8_facts *facts, __u64 heap, __u64 bias)
{
	__u64 flag_address = facts->limit.flag_address;
	__u8 is_set = false;
	__s64 limit = 0;

	if (flag_address &&
	    (bias == TG_NO_BIAS || bpf_probe_read_user(&is_set, sizeof(is_set), (void *)bias + flag_address)))
		return UNKNOWN;

	struct v8_term *terms = is_set ? facts->limit.if_set : facts->limit.if_clear;

	for (int i = 0; i < V8_LIMIT_TERMS && terms[i].offset; i++) {
		__s64 size = v8_size_at(heap, terms[i].offset);

		if (size < 0)
			return UNKNOWN;
		limit += size * terms[i].times;
	}
	return limit > 0 ? limit : UNKNOWN;
}

// Gives the tally the number of collections that this heap has had.
static __always_inline void v8_tally_count(__u64 cookie, struct v8_facts *facts, __u64 heap)
{
	__u32 count;

	if (facts->count_offset && !bpf_probe_read_user(&count, sizeof(count), (void *)heap + facts->count_offset))
		tg_tally_begin(cookie, heap, count);
}

// Names the collection as the log does, unless its type contradicts its generation.
static __always_inline void v8_name_operation(struct gc_event *event, struct v8_facts *facts, __u32 type)
{
	bool is_full = type == V8_MARK_COMPACT || type == V8_INCREMENTAL_MARK_COMPACT;

	if (event->generation != (is_full ? FULL : YOUNG))
		return;
	if (type == V8_SCAVENGE)
		__builtin_memcpy(event->operation, "Scavenge", sizeof("Scavenge"));
	else
		bpf_probe_read_kernel_str(event->operation, sizeof(facts->full_name),
					  is_full ? facts->full_name : facts->minor_name);
}

// Node 18 also comes here for a step of incremental marking. No end follows that, and the next pause replaces it.
SEC("uprobe")
int BPF_UPROBE(node_pause_start, void *scope, __u64 heap, const char *name, const char *cause)
{
	struct v8_thread *thread = tg_selected_state(&v8_threads);
	__u64 cookie = bpf_get_attach_cookie(ctx);
	struct v8_facts *facts = v8_facts_of(cookie);

	if (!thread || !facts)
		return 0;
	v8_tally_count(cookie, facts, heap);
	thread->heap = heap;
	thread->name = name;
	thread->cause = cause;
	start_pause(&thread->pause);
	return 0;
}

SEC("uprobe")
int BPF_UPROBE(node_pause_end, __u64 tracer_address)
{
	struct v8_thread *thread = tg_selected_state(&v8_threads);
	__u64 now_ns = bpf_ktime_get_ns(), cookie = bpf_get_attach_cookie(ctx);
	struct v8_facts *facts = v8_facts_of(cookie);
	struct v8_tracer tracer;
	char name[8] = {};

	if (!thread || !facts || bpf_probe_read_user(&tracer, sizeof(tracer), (void *)tracer_address))
		return 0;
	if (thread->heap != tracer.heap) {
		// The start was missed. Unless it came before the probes did, the tally counts the pause as lost.
		v8_tally_count(cookie, facts, tracer.heap);
		tg_tally_end(cookie, tracer.heap, 0);
		return 0;
	}
	thread->heap = 0;

	struct gc_event *event = &thread->event;

	start_gc_event(event, NODE, PAUSE, tg_method_cookie(cookie));
	event->duration_ns = now_ns - thread->pause.started_ns;
	event->collections = 1;
	event->heap_before_bytes = v8_size_at(tracer_address, facts->size_before_offset);
	event->heap_after_bytes = v8_size_at(tracer_address, facts->size_after_offset);
	event->heap_max_bytes = v8_heap_limit(facts, tracer.heap, tg_load_bias(ctx, cookie));
	bpf_probe_read_user_str(event->cause, sizeof(event->cause), thread->cause);
	bpf_probe_read_user_str(name, sizeof(name), thread->name);
	event->generation = STARTS_WITH(name, "MinorGC") ? YOUNG : STARTS_WITH(name, "MajorGC") ? FULL : NO_GENERATION;
	v8_name_operation(event, facts, tracer.type);
	explain_pause(event, &thread->pause, NULL);
	submit_collection(event, sizeof(*event));
	tg_tally_end(cookie, tracer.heap, 1);
	return 0;
}
