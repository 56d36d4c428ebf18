// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The prebuilt hooks that all argdist and trace probes share. Each hook selects the task as any gadget does,
// then tail-calls the code that the agent generated for the probe. agent/engines/ad-hoc/workspace.ts
// describes the record that they pass to that code.
#define EVENT_OFFSET 2048
#define TG_MAX_RECORD (EVENT_OFFSET + 72 * 1024)
#define TG_MAX_APPEND (17 * 1024)

#include <tracegadget.h>
#include <tracegadget/counters.h>
#include <tracegadget/layout.h>
#include <tracegadget/text.h>
#include <tracegadget/unwind.h>

#include "calls.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// The kernel's MAX_URETPROBE_DEPTH.
#define MAX_PENDING_RETURNS 64

// The attachment cookie of the hooks for a user function's return. agent/engines/ad-hoc/return-hooks.ts
// encodes it.
struct return_cookie {
	__u64 code : 12, probe : 12, exit_kind : 2, is_paired : 1, is_go : 1, saves_values : 1, uses_kernel_probe : 1;
};

// The state just after a user function has returned. It is the same for every kind of exit that a probe is
// on.
struct returned {
	__u64 call_number, stack_pointer, address;
};

// Values that the hook gathers for the generated code, at the start of the record.
struct facts {
	__u64 task;
	__u64 context;
	__u64 thread_pointer;
	__u64 epoch;
	__u32 gid;
	__u32 cpu;
	struct returned returned;
};

#define GENERATED_CODE(name)                           \
	struct {                                       \
		__uint(type, BPF_MAP_TYPE_PROG_ARRAY); \
		__uint(max_entries, 4096 + 1);         \
		__type(key, __u32);                    \
		__type(value, __u32);                  \
	} name SEC(".maps")

// The generated programs, indexed by attachment cookie. A tail call cannot change the program type, so each
// type has its own map. The last slot is for the program that sends an event whose stack is to be unwound.
GENERATED_CODE(probe_code);
GENERATED_CODE(tracepoint_code);

// Values saved at a function's entry for use at its return. The key identifies the probe and the call, either
// by thread and stack pointer or by the call's number.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__uint(key_size, 24);
	__uint(value_size, 128);
} calls SEC(".maps");

// Flags that the generated code sets, up to four for each specifier. agent/engines/ad-hoc/remarks.ts reads them.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 128);
	__type(key, __u32);
	__type(value, __u64);
} remarks SEC(".maps");

static __always_inline __u64 thread_pointer(struct task_struct___tg *task)
{
#ifdef __TARGET_ARCH_x86
	return task->thread.fsbase;
#else
	return 0;
#endif
}

static __always_inline int dispatch(void *ctx, void *code, __u32 slot, struct returned returned)
{
	struct tg_record *record = tg_record_begin(0);

	if (!record)
		return 0;

	struct facts *facts = (void *)record->bytes;

	facts->task = bpf_get_current_task();
	facts->context = (__u64)ctx;
	facts->thread_pointer = thread_pointer(tg_current_task());
	facts->epoch = tg_current_epoch();
	facts->gid = tg_id_in_pod(tg_current_task(), bpf_get_current_uid_gid() >> 32, true);
	facts->cpu = bpf_get_smp_processor_id();
	facts->returned = returned;

	struct tg_header *header = (void *)record->bytes + EVENT_OFFSET;

	tg_fill_header(header);
	// The agent needs this to name the event's addresses, and clears it afterwards.
	header->reserved = tg_layout_id(tg_current_task());
	// The generated code releases the record. The tail call returns only if it fails, as when the slot is
	// empty.
	bpf_tail_call(ctx, code, slot);
	tg_record_discard(record);
	tg_count_lost();
	return 0;
}

// The hook for both uprobes and kprobes, which have the same program type.
SEC("kprobe")
int on_probe(void *ctx)
{
	return tg_selected() ? dispatch(ctx, &probe_code, bpf_get_attach_cookie(ctx), (struct returned){}) : 0;
}

SEC("tracepoint")
int on_tracepoint(void *ctx)
{
	return tg_selected() ? dispatch(ctx, &tracepoint_code, bpf_get_attach_cookie(ctx), (struct returned){}) : 0;
}

static __always_inline struct return_cookie cookie_of(struct pt_regs *ctx)
{
	union {
		__u64 number;
		struct return_cookie fields;
	} cookie = { bpf_get_attach_cookie(ctx) };

	return cookie.fields;
}

// The hook on the entry of a user function whose return is probed.
SEC("kprobe")
int on_call(struct pt_regs *ctx)
{
	struct return_cookie cookie = cookie_of(ctx);

	if (!tg_selected())
		return 0;
	// In deep recursion the kernel silently skips its return probe, so count that return as lost.
	if (cookie.uses_kernel_probe && tg_current_task()->utask->depth >= MAX_PENDING_RETURNS) {
		tg_count_lost();
		return 0;
	}
	if (!cookie.is_paired)
		return 0;

	struct returned returned = { .call_number = begin_call(ctx, cookie.probe, cookie.is_go) };

	return cookie.saves_values ? dispatch(ctx, &probe_code, cookie.code, returned) : 0;
}

SEC("kprobe")
int on_exit(struct pt_regs *ctx)
{
	struct return_cookie cookie = cookie_of(ctx);
	struct call_key key;
	struct returned returned = {};

	if (!tg_selected())
		return 0;
	describe_call(&key, ctx, cookie.probe, has_returned(cookie.exit_kind));
	returned.stack_pointer = key.frame + RETURN_ADDRESS_BYTES;
	returned.address = key.return_address;
	if (cookie.is_paired && !end_call(ctx, key, cookie.exit_kind, &returned.call_number))
		return 0;
	return dispatch(ctx, &probe_code, cookie.code, returned);
}

TG_UNWINDER_ENTRY(tracepoint_unwinder);

// Sends the event that generated code has built, with a ticket for its stack at the end, and has that stack unwound.
static __always_inline int send_and_unwind(void *ctx, void *unwinder)
{
	__u32 cpu = bpf_get_smp_processor_id();
	struct tg_record *record = bpf_map_lookup_elem(&tg_records, &cpu);

	if (!record)
		return 0;

	__u64 ticket = tg_take_ticket(), size = tg_record_size(record);
	char *event = record->bytes + EVENT_OFFSET;

	*(__u64 *)(event + size) = ticket;

	long has_failed = bpf_ringbuf_output(&tg_events, event, size + sizeof(ticket), 0);

	tg_record_discard(record);
	if (has_failed)
		tg_count_lost();
	else
		tg_unwind_through(unwinder, ctx, ticket);
	return 0;
}

SEC("kprobe")
int send_from_probe(void *ctx)
{
	return send_and_unwind(ctx, &tg_unwinder);
}

SEC("tracepoint")
int send_from_tracepoint(void *ctx)
{
	return send_and_unwind(ctx, &tracepoint_unwinder);
}
