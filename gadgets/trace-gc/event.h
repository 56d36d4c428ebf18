// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The one event that both runtimes report.
#pragma once

#include <tracegadget.h>

#define UNKNOWN (-1)

TG_PARAM(__u64, min_duration_ns);

enum language { JVM, PYTHON };
enum kind { PAUSE, CYCLE };
// The manifest passes the source as the attachment's cookie.
enum source { USDT, SYMBOL, LOCATED };
enum collector { NO_COLLECTOR, SERIAL, PARALLEL, G1, ZGC, SHENANDOAH };
enum generation { NO_GENERATION, YOUNG, OLD, FULL, PYTHON_0, PYTHON_1, PYTHON_2 };

struct gc_event {
	struct tg_header header;
	__u64 duration_ns;
	__s64 heap_before_bytes;
	__s64 heap_after_bytes;
	__s64 collected;
	enum language language;
	enum kind kind;
	enum source source;
	enum collector collector;
	enum generation generation;
	__s32 collections;
	char manager[32];
	char operation[40];
};
TG_EVENT(gc_event);

static __always_inline void submit_collection(struct gc_event *event, __u64 started_ns)
{
	event->duration_ns = bpf_ktime_get_ns() - started_ns;
	if (event->duration_ns >= min_duration_ns)
		tg_submit(event, sizeof(*event));
}

// State lives in task storage, which the kernel frees with its thread.
#define THREAD_STATE(name, state_type)                   \
	struct {                                         \
		__uint(type, BPF_MAP_TYPE_TASK_STORAGE); \
		__uint(map_flags, BPF_F_NO_PREALLOC);    \
		__type(key, int);                        \
		__type(value, state_type);               \
	} name SEC(".maps")

static __always_inline void *existing_state(void *map)
{
	return bpf_task_storage_get(map, bpf_get_current_task_btf(), NULL, 0);
}

static __always_inline void *selected_state(void *map)
{
	if (!tg_selected())
		return NULL;

	void *state = bpf_task_storage_get(map, bpf_get_current_task_btf(), NULL,
					   BPF_LOCAL_STORAGE_GET_F_CREATE);

	if (!state)
		tg_count_lost();
	return state;
}
