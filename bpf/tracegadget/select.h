// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Decides in the kernel whether the current task belongs to the trace.
#pragma once

#include "kernel-types.h"

#define TG_MAX_CGROUP_DEPTH 32
#define TG_MAX_ANCESTORS 32

// The agent sets these before loading.
const volatile bool tg_cgroup_v1;
const volatile __u32 tg_pid_level;
const volatile __u32 tg_pid_namespace;
const volatile __u32 tg_only_pid;
// Leaves out the launcher of a local command, which has one exec fewer behind it than the command.
const volatile __u64 tg_min_execs;

// Cgroup id to 1 (selected) or 0 (not). The nearest ancestor with an entry decides.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 8192);
	__type(key, __u64);
	__type(value, __u8);
} tg_cgroups SEC(".maps");

static __always_inline struct cgroup___tg *tg_task_cgroup(struct task_struct___tg *task)
{
	if (!tg_cgroup_v1)
		return task->cgroups->dfl_cgrp;

	int pids = bpf_core_enum_value(enum cgroup_subsys_id___tg, pids_cgrp_id___tg);
	struct cgroup_subsys_state___tg **subsystems = task->cgroups->subsys;

	return subsystems[pids]->cgroup;
}

// Says whose an event or a count is, also after the task has gone.
static __always_inline __u64 tg_cgroup_id(struct task_struct___tg *task)
{
	return tg_task_cgroup(task)->kn->id;
}

// The id for what belongs to the node as a whole.
const volatile __u64 tg_node_cgroup;

// Whether the trace takes in the node itself, as with --host.
static __always_inline bool tg_node_selected(void)
{
	__u64 id = tg_node_cgroup;
	__u8 *verdict = bpf_map_lookup_elem(&tg_cgroups, &id);

	return verdict && *verdict;
}

// The task's id as the agent's /proc shows it, or 0 where it is not visible there.
static __always_inline __u32 tg_thread_id(struct task_struct___tg *task)
{
	if (tg_pid_level == 0)
		return task->pid;

	struct pid___tg *pid = task->thread_pid;

	if (pid->level < tg_pid_level)
		return 0;

	struct upid___tg *number =
		(void *)pid->numbers + tg_pid_level * bpf_core_type_size(struct upid___tg);

	return BPF_CORE_READ(number, ns, ns.inum) == tg_pid_namespace ? BPF_CORE_READ(number, nr) : 0;
}

static __always_inline __u32 tg_process_id(struct task_struct___tg *task)
{
	return tg_thread_id(task->group_leader);
}

static __always_inline bool tg_descends_from(struct task_struct___tg *task, __u32 pid)
{
	for (int i = 0; i < TG_MAX_ANCESTORS; i++) {
		if (tg_process_id(task) == pid)
			return true;
		task = task->real_parent;
	}
	return false;
}

static __always_inline bool tg_in_scope_at(struct task_struct___tg *task, struct cgroup___tg *cgroup)
{
	if (tg_min_execs && task->self_exec_id < tg_min_execs)
		return false;
	if (tg_only_pid)
		return tg_descends_from(task, tg_only_pid);

	for (int depth = 0; depth < TG_MAX_CGROUP_DEPTH; depth++) {
		__u64 id = cgroup->kn->id;
		__u8 *verdict = bpf_map_lookup_elem(&tg_cgroups, &id);

		if (verdict)
			return *verdict;

		struct cgroup_subsys_state___tg *parent = cgroup->self.parent;

		if (!parent)
			break;
		cgroup = parent->cgroup;
	}
	return false;
}

static __always_inline bool tg_in_scope(struct task_struct___tg *task)
{
	return tg_in_scope_at(task, tg_task_cgroup(task));
}

static __always_inline bool tg_named_runc(struct task_struct___tg *task)
{
	const char *comm = task->comm;

	return comm[0] == 'r' && comm[1] == 'u' && comm[2] == 'n' && comm[3] == 'c';
}

// runc joins a container's cgroup while it still prepares it. At first its helper shares runc's
// mounts (and may execute itself again); later it calls itself "runc:[2:INIT]".
static __always_inline bool tg_prepares_container(struct task_struct___tg *task, struct cgroup___tg *cgroup)
{
	struct task_struct___tg *parent = task->real_parent;
	bool is_init = tg_named_runc(task) && task->comm[4] == ':';

	if (!is_init && !tg_named_runc(parent))
		return false;
	return tg_task_cgroup(parent) != cgroup &&
	       (is_init || BPF_CORE_READ(parent, nsproxy, mnt_ns) == BPF_CORE_READ(task, nsproxy, mnt_ns));
}

// Global, so that the verifier goes through it once and not for each path that leads here. On recent
// kernels it takes milliseconds over each pointer that is read from a task.
__noinline int tg_current_is_selected(void)
{
	struct task_struct___tg *task = tg_current_task();
	struct cgroup___tg *cgroup = tg_task_cgroup(task);

	return tg_in_scope_at(task, cgroup) && !tg_prepares_container(task, cgroup);
}

// Every gadget program starts with this.
static __always_inline bool tg_selected(void)
{
	return tg_current_is_selected();
}
