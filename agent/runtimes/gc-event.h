// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The one event that both runtimes report.
#pragma once

// Each distinct libjvm takes about eight USDT argument layouts; the default of 256 is too few.
#define BPF_USDT_MAX_SPEC_CNT 2048

#include <tracegadget.h>
#include <bpf/usdt.bpf.h>
#include <tracegadget/thread-state.h>

#define UNKNOWN (-1)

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

// Each gadget that uses these probes defines this.
static __always_inline void submit_collection(struct gc_event *event, __u64 started_ns);
