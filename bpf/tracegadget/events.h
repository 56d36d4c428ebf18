// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Sends records to the agent, and counts those that do not fit.
#pragma once

#include "filter.h"
#include "select.h"
#include "users.h"

// The first member of every event.
struct tg_header {
	__u64 monotonic_ns;
	__u64 cgroup_id;
	__u32 pid;
	__u32 tid;
	__u32 uid;
	__u32 reserved;
	char comm[16];
};

#define TG_UNREADABLE 0xffffffff

// Refers to text later in the same record. If the length is TG_UNREADABLE, the field is shown as null.
struct tg_string {
	__u32 offset;
	__u32 length;
};

// Like tg_string, but refers to a list of strings that each end in NUL.
struct tg_strings {
	__u32 offset;
	__u32 length;
};

// Like tg_string, but refers to binary data, which is shown in base64.
struct tg_bytes {
	__u32 offset;
	__u32 length;
};

// The ring buffer that carries events to the agent. The agent sets its size.
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 18);
} tg_events SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} tg_lost SEC(".maps");

static __always_inline void tg_count_lost(void)
{
	__u32 first = 0;
	__u64 *lost = bpf_map_lookup_elem(&tg_lost, &first);

	if (lost)
		__sync_fetch_and_add(lost, 1);
}

// Attributes an event to a task, which need not be the current task.
static __always_inline void tg_describe_task(struct tg_header *header, struct task_struct___tg *task)
{
	header->cgroup_id = tg_cgroup_id(task);
	header->pid = tg_process_id(task);
	header->tid = tg_thread_id(task);
	header->uid = tg_id_in_pod(task, task->real_cred->uid.val, false);
	header->reserved = 0;
	// The kernel pads a name with zeros, so two words copy it, which is quicker than a helper.
	for (int word = 0; word < 2; word++)
		((__u64 *)header->comm)[word] = ((__u64 *)task->comm)[word];
}

// This function is global so that the verifier checks it only once, like tg_current_is_selected.
__noinline int tg_read_current(struct tg_header *header)
{
	if (header)
		tg_describe_task(header, tg_current_task());
	return 0;
}

static __always_inline void tg_describe_current(struct tg_header *header)
{
	// Older verifiers let a global function receive only memory that has been initialised.
	*header = (struct tg_header){};
	tg_read_current(header);
}

static __always_inline void tg_fill_header(struct tg_header *header)
{
	tg_describe_current(header);
	header->monotonic_ns = bpf_ktime_get_ns();
}

// Stamps and sends an event whose header describes a task. The kernel wakes the agent only for the
// first record after a drain, so a busy ring costs one wake-up per batch.
static __always_inline void tg_send(void *event, __u64 size)
{
	if (tg_filtered && tg_ruled_out(event))
		return;
	((struct tg_header *)event)->monotonic_ns = bpf_ktime_get_ns();
	if (bpf_ringbuf_output(&tg_events, event, size, 0))
		tg_count_lost();
}

// Sends an event of the current task.
static __always_inline void tg_submit(void *event, __u64 size)
{
	tg_describe_current(event);
	tg_send(event, size);
}

// Return this from a `tick` program that can have nothing to do for this long. The agent may then skip the ticks
// in between, unless a live parameter changes or the trace ends.
static __always_inline int tg_rest_for(__u64 nanoseconds)
{
	__u64 ms = nanoseconds / 1000000;

	return 0x74670000 | (ms < 0xffff ? ms : 0xffff);
}

// In socket filters, tc programs and cgroup programs, the cgroup id of the container that this copy of the
// program is attached for.
const volatile __u64 tg_container_cgroup;

// Sends an event that belongs to a container, or to the node, but to none of its processes.
static __always_inline void tg_submit_in(__u64 cgroup_id, void *event, __u64 size)
{
	*(struct tg_header *)event = (struct tg_header){ .cgroup_id = cgroup_id, .uid = -1 };
	tg_send(event, size);
}
