// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Builds events of variable length: a struct, followed by the text that its members refer to. Before
// including this header, define TG_MAX_RECORD as the largest size of an event.
#pragma once

#include "events.h"

#define TG_PATH_MAX 4096

// The most that one call may append. The verifier assumes the largest offset together with the largest
// length, so the buffer has room for both.
#ifndef TG_MAX_APPEND
#define TG_MAX_APPEND TG_PATH_MAX
#endif

struct tg_record {
	__u32 busy;
	__u32 size;
	char bytes[TG_MAX_RECORD + TG_MAX_APPEND];
#ifdef TG_WORKSPACE
	char workspace[TG_WORKSPACE];
#endif
};

// A scratch record for each CPU; the agent sets the number of entries. This is a plain array because the
// values of a per-CPU map cannot be this large.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct tg_record);
} tg_records SEC(".maps");

// Starts an event whose struct lies at record->bytes. Finish it with tg_record_submit.
static __always_inline struct tg_record *tg_record_begin(__u32 struct_size)
{
	__u32 cpu = bpf_get_smp_processor_id();
	struct tg_record *record = bpf_map_lookup_elem(&tg_records, &cpu);

	// Busy means that this program preempted another on the same CPU.
	if (!record || __sync_lock_test_and_set(&record->busy, 1)) {
		tg_count_lost();
		return NULL;
	}
	record->size = struct_size;
	return record;
}

// Reads the size afresh and bounds it, in a form that the verifier can follow.
static __always_inline __u64 tg_record_size(struct tg_record *record)
{
	__u64 size = *(volatile __u32 *)&record->size;

	barrier_var(size);
	return size > TG_MAX_RECORD ? TG_MAX_RECORD : size;
}

// Ends a record that is not to be sent.
static __always_inline void tg_record_discard(struct tg_record *record)
{
	record->busy = 0;
}

static __always_inline void tg_record_send_for(struct tg_record *record, struct task_struct___tg *task)
{
	tg_describe_task((void *)record->bytes, task);
	tg_send(record->bytes, tg_record_size(record));
	tg_record_discard(record);
}

static __always_inline void tg_record_submit_in(__u64 cgroup_id, struct tg_record *record)
{
	tg_submit_in(cgroup_id, record->bytes, tg_record_size(record));
	tg_record_discard(record);
}

static __always_inline void tg_record_submit(struct tg_record *record)
{
	tg_submit(record->bytes, tg_record_size(record));
	tg_record_discard(record);
}

static __always_inline struct tg_string tg_appended(struct tg_record *record, long length)
{
	struct tg_string text = { record->size, TG_UNREADABLE };

	if (length >= 0) {
		text.length = length;
		record->size += length;
	}
	return text;
}

// This function and the next append a C string of at most TG_PATH_MAX - 1 bytes.
static __always_inline struct tg_string tg_append_user_string(struct tg_record *record,
							      const void *string)
{
	char *end = record->bytes + tg_record_size(record);

	return tg_appended(record, bpf_probe_read_user_str(end, TG_PATH_MAX, string) - 1);
}

static __always_inline struct tg_string tg_append_kernel_string(struct tg_record *record,
								const void *string)
{
	char *end = record->bytes + tg_record_size(record);

	return tg_appended(record, bpf_probe_read_kernel_str(end, TG_PATH_MAX, string) - 1);
}

// Appends up to TG_MAX_APPEND bytes of user memory.
static __always_inline struct tg_string tg_append_user_bytes(struct tg_record *record,
							     const void *bytes, __u64 length)
{
	barrier_var(length);
	if (length > TG_MAX_APPEND)
		length = TG_MAX_APPEND;

	long failed = bpf_probe_read_user(record->bytes + tg_record_size(record), length, bytes);

	return tg_appended(record, failed ? -1 : length);
}

#define TG_NO_STRING ((struct tg_string){ 0, TG_UNREADABLE })
