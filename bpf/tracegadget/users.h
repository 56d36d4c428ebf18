// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Gives a task's user and group as its pod numbers them. A pod with `hostUsers: false` has a user namespace,
// so the kernel knows its users by large ids that change with each new pod.
#pragma once

#include "select.h"

// The kernel keeps a longer id map elsewhere. A kubelet writes a single range.
#define TG_INLINE_ID_RANGES 5

// Translates one of the kernel's ids. It uses the user namespace that owns the container's PID namespace, because
// a process can make a user namespace in which it has any id, but cannot leave its container's PID namespace.
__noinline __u32 tg_id_in_container(__u64 address, __u32 id, bool is_group)
{
	struct pid___tg *pid = BPF_CORE_READ((struct task_struct___tg *)address, thread_pid);

	if (BPF_CORE_READ(pid, level) <= tg_pid_level)
		return id;

	struct upid___tg *number = (void *)pid + bpf_core_field_offset(struct pid___tg, numbers) +
				   (tg_pid_level + 1) * bpf_core_type_size(struct upid___tg);
	struct user_namespace___tg *users = BPF_CORE_READ(number, ns, user_ns);
	struct uid_gid_map___tg *map = is_group ? &users->gid_map : &users->uid_map;
	__u32 count = BPF_CORE_READ(map, nr_extents);
	struct uid_gid_extent___tg *range = map->extent;

	if (count > TG_INLINE_ID_RANGES)
		return id;
	// Linux 6.1's verifier forgets the limit on `count`, so the loop needs a constant one.
	for (__u32 i = 0; i < TG_INLINE_ID_RANGES; i++) {
		__u32 offset = id - BPF_CORE_READ(range, lower_first);

		if (offset < BPF_CORE_READ(range, count) && i < count)
			return BPF_CORE_READ(range, first) + offset;
		range = (void *)range + bpf_core_type_size(struct uid_gid_extent___tg);
	}
	return id;
}

// Outside pods an id stays as the machine numbers it, which is how `ps` shows it.
static __always_inline __u32 tg_id_in_pod(struct task_struct___tg *task, __u32 id, bool is_group)
{
	if (task->real_cred->user_ns->level == 0)
		return id;

	int verdict = tg_distant_verdict(tg_address_of(tg_task_cgroup(task)));

	if (verdict != TG_CONTAINER && verdict != TG_HOLDS_CONTAINERS)
		return id;
	return tg_id_in_container(tg_address_of(task), id, is_group);
}
