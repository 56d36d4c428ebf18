// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Defines the event that each runtime's gc.h reports for a garbage collection.
#pragma once

// libbpf stores one entry for each layout of USDT arguments, and each distinct libjvm.so needs about eight.
// The default limit of 256 entries is too low for a node with many images.
#define BPF_USDT_MAX_SPEC_CNT 2048

#include <tracegadget.h>
#include <bpf/usdt.bpf.h>
#include <tracegadget/facts.h>
#include <tracegadget/tally.h>
#include <tracegadget/thread-state.h>

#define UNKNOWN (-1)
#define STARTS_WITH(text, prefix) (bpf_strncmp(text, sizeof(prefix) - 1, prefix) == 0)

enum language { JVM, PYTHON, GO, NODE, DOTNET };
// A safepoint stops the program as a pause does, but not for a collection.
enum kind { PAUSE, CYCLE, SAFEPOINT };
// How the probes were placed. Where methods share a program, targets.yaml passes this value as the cookie.
enum source { USDT, SYMBOL, LOCATED };
enum collector { NO_COLLECTOR, SERIAL, PARALLEL, G1, ZGC, SHENANDOAH, CMS, WORKSTATION, SERVER };
enum generation { NO_GENERATION, YOUNG, OLD, FULL, GENERATION_0, GENERATION_1, GENERATION_2 };

// The page of trace-gc says what each member means.
struct gc_event {
	struct tg_header header;
	__u64 duration_ns;
	__s64 time_to_safepoint_ns;
	__s64 throttled_ns;
	__s64 run_queue_ns;
	__s64 major_faults;
	__s64 heap_before_bytes;
	__s64 heap_after_bytes;
	__s64 heap_max_bytes;
	__s64 memory_limit_bytes;
	__s64 cpu_limit_millicores;
	__s64 collected;
	// Its text follows the event, and counts towards the size that is submitted.
	struct tg_string trigger;
	enum language language;
	enum kind kind;
	enum source source;
	enum collector collector;
	enum generation generation;
	__s32 collections;
	char manager[32];
	char operation[40];
	char cause[64];
};

// Starts an event in which everything else is unknown. An event is large, so keep it in a map, not on the stack.
static __always_inline void start_gc_event(struct gc_event *event, enum language language, enum kind kind,
					   enum source source)
{
	__builtin_memset(event, 0, sizeof(*event));
	event->language = language;
	event->kind = kind;
	event->source = source;
	event->time_to_safepoint_ns = event->throttled_ns = event->run_queue_ns = event->major_faults = UNKNOWN;
	event->heap_before_bytes = event->heap_after_bytes = event->heap_max_bytes = UNKNOWN;
	event->memory_limit_bytes = event->cpu_limit_millicores = event->collected = UNKNOWN;
	event->collections = UNKNOWN;
	event->trigger.length = TG_UNREADABLE;
}

// How long a pause stopped the program, or how long a cycle took.
static __always_inline __u64 stopped_ns_of(const struct gc_event *event)
{
	return event->duration_ns + (event->time_to_safepoint_ns > 0 ? event->time_to_safepoint_ns : 0);
}

// Declares a map with a value for each key of the tally. Each CPU has its own list of old entries. With one list
// for all, each CPU would reserve entries, and a large node would evict some that are in use.
#define GC_PROCESS_STATE(name, value_type, entries) \
	struct { \
		__uint(type, BPF_MAP_TYPE_LRU_HASH); \
		__uint(map_flags, BPF_F_NO_COMMON_LRU); \
		__uint(max_entries, entries); \
		__type(key, struct tg_tally_key); \
		__type(value, value_type); \
	} name SEC(".maps")

// The gadget that includes the probes must define these three functions.

// Receives each finished event, and decides whether to send it or to count it.
static __always_inline void submit_collection(struct gc_event *event, __u32 size);
// Whether to work out why a pause took its time, and what set it off. A gadget that only counts can do without.
static __always_inline bool wants_explanations(void);
// Whether to report the stops that are not for a collection.
static __always_inline __attribute__((unused)) bool wants_safepoints(void);
