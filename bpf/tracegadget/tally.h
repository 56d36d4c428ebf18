// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Checks what a gadget reports against a count that the traced program keeps itself. The agent reports any
// shortfall as lost events, and as a problem in status. This needs a target with a reader.
#pragma once

#include "events.h"
#include "facts.h"

#define TG_FORKED_WITHOUT_EXEC 0x40

// One counter in one run of a program. `instance` tells apart several counters of a process, such as one for each
// interpreter. The counter that the agent polls is instance 0.
struct tg_tally_key {
	__u64 process_started_ns;
	__u64 exec_id;
	__u64 instance;
	__u32 pid;
	__u32 file;
};

struct tg_tally {
	__u64 cgroup_id;
	// The counter's value up to which everything has been either reported or added to `missed`.
	__u64 accounted;
	__u64 missed;
	// What the program had counted before a probe first fired. It is zero if the count may be inherited.
	__u64 unseen_at_first;
	// Set between the start and the end of a counted operation, while the counter may be ahead of us.
	__u64 is_busy;
};

// The agent removes the tallies of processes that have ended. A tally that was evicted instead would start again, and
// take all that it had seen for unseen.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 4096);
	__type(key, struct tg_tally_key);
	__type(value, struct tg_tally);
} tg_tallies SEC(".maps");

struct task_struct___tg_tally {
	__u64 start_time;
} __attribute__((preserve_access_index));

static __always_inline bool tg_tally_key_of(struct tg_tally_key *key, __u64 cookie, __u64 instance)
{
	struct task_struct___tg *leader = tg_current_task()->group_leader;
	struct tg_probe *probe = tg_probe_of(cookie);

	if (!probe)
		return false;
	*key = (struct tg_tally_key){
		.process_started_ns = ((struct task_struct___tg_tally *)leader)->start_time,
		.exec_id = leader->self_exec_id,
		.instance = instance,
		.pid = tg_thread_id(leader),
		.file = probe->file,
	};
	return true;
}

// Call this as an operation starts, with the program's count of those before it. A count that has gone down
// starts the tally afresh.
__noinline int tg_tally_begin(__u64 cookie, __u64 instance, __u64 count)
{
	struct tg_tally_key key;

	if (!tg_tally_key_of(&key, cookie, instance))
		return 0;

	struct tg_tally *tally = bpf_map_lookup_elem(&tg_tallies, &key);

	if (tally) {
		tally->is_busy = true;
		if (count > tally->accounted)
			tally->missed += count - tally->accounted;
		tally->accounted = count;
		return 0;
	}

	struct task_struct___tg *task = tg_current_task();
	struct tg_tally first = {
		.cgroup_id = tg_cgroup_id(task),
		.accounted = count,
		.unseen_at_first = task->group_leader->flags & TG_FORKED_WITHOUT_EXEC ? 0 : count,
		.is_busy = true,
	};

	bpf_map_update_elem(&tg_tallies, &key, &first, BPF_NOEXIST);
	return 0;
}

// Call this after the program has counted the operation, with how many it has been reported as. Those that the
// user's parameters or filter leave out count as reported.
__noinline int tg_tally_end(__u64 cookie, __u64 instance, __u64 reported)
{
	struct tg_tally_key key;
	struct tg_tally *tally =
		tg_tally_key_of(&key, cookie, instance) ? bpf_map_lookup_elem(&tg_tallies, &key) : NULL;

	if (tally) {
		__sync_fetch_and_add(&tally->accounted, reported);
		tally->is_busy = false;
	}
	return 0;
}
