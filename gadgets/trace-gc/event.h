// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The one event that both runtimes report.
#pragma once

#include <tracegadget.h>
#include <tracegadget/thread-state.h>

#define UNKNOWN (-1)

TG_LIVE_PARAM(__u64, min_duration_ns);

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
