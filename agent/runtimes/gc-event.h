// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Defines the event that jvm/gc.h and cpython/gc.h report for each garbage collection.
#pragma once

// libbpf stores one entry for each layout of USDT arguments, and each distinct libjvm.so needs about eight.
// The default limit of 256 entries is too low for a node with many images.
#define BPF_USDT_MAX_SPEC_CNT 2048

#include <tracegadget.h>
#include <bpf/usdt.bpf.h>
#include <tracegadget/thread-state.h>

#define UNKNOWN (-1)

enum language { JVM, PYTHON };
enum kind { PAUSE, CYCLE };
// How the probes were placed. Where methods share a program, targets.yaml passes this value as the cookie.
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

// The probes call this function as each collection ends. The gadget that includes them must define it, and
// decides whether to send the event or to count it.
static __always_inline void submit_collection(struct gc_event *event, __u64 started_ns);
