// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Lets a snapshot's iterator, which runs for threads, report each process or descriptor once. Call these
// functions after tg_in_scope.
#pragma once

#include "iterators.h"
#include "processes.h"

#define TG_MAX_VISITED 65536

struct signal_struct___tg_visits {
	struct {
		int counter;
	} live;
} __attribute__((preserve_access_index));

// A process, or one of its tables of descriptors.
struct tg_visited_key {
	__u64 files;
	__u64 tgid;
};

// For a table, the value is the highest descriptor that has been visited.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, TG_MAX_VISITED);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct tg_visited_key);
	__type(value, __u32);
} tg_visited SEC(".maps");

// Whether `position` is past all that have been visited under the key. With no room to tell, a row is counted as lost.
static __always_inline bool tg_visit(struct tg_visited_key key, __u32 position)
{
	__u32 *last = bpf_map_lookup_elem(&tg_visited, &key);

	if (last && position <= *last)
		return false;
	if (last)
		*last = position;
	else if (bpf_map_update_elem(&tg_visited, &key, &position, BPF_NOEXIST)) {
		tg_count_lost();
		return false;
	}
	return true;
}

// In `iter/task`, this is true for one thread of each process: the main thread, or the first other if that has exited.
static __always_inline bool tg_stands_for_process(struct task_struct___tg *thread)
{
	struct task_struct___tg *leader = thread->group_leader;
	int live_threads = ((struct signal_struct___tg_visits *)thread->signal)->live.counter;
	bool is_leader = thread->pid == thread->tgid;

	if (is_leader && !thread->mm) {
		// A kernel thread has no memory either, and is its process's one live thread.
		const unsigned int exiting = 0x4;

		if (thread->flags & exiting && live_threads > 0)
			return false;
	} else if (!is_leader && (!thread->mm || (leader->mm && tg_in_scope(leader)))) {
		return false;
	}
	return tg_visit((struct tg_visited_key){ .tgid = thread->tgid }, 0);
}

// In `iter/task_file`, this is true once for each descriptor. The kernel skips only the threads that share the main
// thread's table, so after the main thread has exited it visits the same table for every thread.
static __always_inline bool tg_is_new_descriptor(struct bpf_iter__task_file___tg *context,
						 struct task_struct___tg *thread)
{
	struct tg_visited_key key = { .files = tg_address_of(thread->files), .tgid = thread->tgid };

	return tg_visit(key, context->fd);
}
