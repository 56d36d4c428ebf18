// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Decides in the kernel whether the current task belongs to the trace.
#pragma once

#include "cgroup-levels.h"
#include "runtime-setup.h"

// Levels to check before the walk jumps to the top of the tree: the task's cgroup and 7 ancestors.
#define TG_NEAR_CGROUP_LEVELS 8
#define TG_MAX_ANCESTORS 256
// When a process is selected, `tg_cgroups` also holds its descendants, each under its id with this bit set.
#define TG_FAMILY_KEY (1ULL << 63)

// The agent's decision about a cgroup. Every verdict but TG_UNSELECTED selects the cgroup's tasks.
enum tg_verdict {
	TG_UNSELECTED,
	TG_SELECTED,
	// A cgroup of the kubelet's, which may hold containers that the agent has not heard of yet.
	TG_HOLDS_CONTAINERS,
	// A container's cgroup. Events from the cgroups below it are reported under this cgroup's id.
	TG_CONTAINER,
};

// The agent sets these before loading.
const volatile bool tg_cgroup_v1;
const volatile __u32 tg_pid_level;
const volatile __u32 tg_pid_namespace;
const volatile __u32 tg_only_pid;
// Tasks with fewer execs behind them are not selected. This leaves out the launcher of a local command, which
// has one exec fewer than the command.
const volatile __u64 tg_min_execs;

// Maps a cgroup id to an `enum tg_verdict`. For a cgroup with no entry, the nearest ancestor with one
// decides.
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

// Turns a pointer into a plain number, by copying it through a helper. The verifier does not let a kernel
// pointer be passed to a global function, but accepts the number.
static __always_inline __u64 tg_address_of(const void *pointer)
{
	__u64 address = 0;

	bpf_probe_read_kernel(&address, sizeof(address), &pointer);
	return address;
}

// Returns the verdict of the nearest cgroup that has an entry within the top levels, and sets `id` to its id.
static __always_inline enum tg_verdict tg_search_top_levels(__u64 address, __u64 *id)
{
	struct cgroup___tg *cgroup = tg_within_top_levels((void *)address);

	for (int level = 0; level < TG_TOP_CGROUP_LEVELS && cgroup; level++) {
		*id = BPF_CORE_READ(cgroup, kn, id);

		__u8 *verdict = bpf_map_lookup_elem(&tg_cgroups, id);

		if (verdict)
			return *verdict;
		cgroup = tg_parent_cgroup(cgroup);
	}
	return TG_UNSELECTED;
}

// The functions with loops are global, so that the verifier checks each only once. Together with their
// callers in these headers, they must use no more than 64 of a gadget's 512 bytes of stack.
__noinline int tg_distant_verdict(__u64 address)
{
	__u64 id;

	return tg_search_top_levels(address, &id);
}

// The id of the selected container that a cgroup lies in, or 0.
__noinline __u64 tg_container_around(__u64 address)
{
	__u64 id;

	return tg_search_top_levels(address, &id) == TG_CONTAINER ? id : 0;
}

// Returns the cgroup id under which a task's events and counts are reported. The id lets the agent find the
// container even after the task has gone.
static __always_inline __u64 tg_cgroup_id(struct task_struct___tg *task)
{
	struct cgroup___tg *cgroup = tg_task_cgroup(task);
	__u64 id = cgroup->kn->id;

	if (bpf_map_lookup_elem(&tg_cgroups, &id))
		return id;
	return tg_container_around(tg_address_of(cgroup)) ?: id;
}

// The cgroup id under which to report what belongs to the node as a whole.
const volatile __u64 tg_node_cgroup;

// Whether the trace includes the node itself, as it does with --host.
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

// Whether the task is the process `tg_only_pid`, or descends from it.
__noinline int tg_in_family(__u64 address)
{
	struct task_struct___tg *task = (void *)address;
	__u64 offset = bpf_core_field_offset(struct pid___tg, numbers) +
		       tg_pid_level * bpf_core_type_size(struct upid___tg);

	// Testing the constant `tg_only_pid` lets the verifier skip this loop in traces that select by cgroup.
	for (int i = 0; tg_only_pid && i < TG_MAX_ANCESTORS; i++) {
		struct pid___tg *pid = BPF_CORE_READ(task, group_leader, thread_pid);
		struct upid___tg *number = (void *)pid + offset;
		struct task_struct___tg *parent = BPF_CORE_READ(task, real_parent);

		// Stop at the idle task, which is its own parent, or at a process outside the agent's PID namespace.
		if (parent == task || BPF_CORE_READ(pid, level) < tg_pid_level)
			break;

		__u64 key = TG_FAMILY_KEY | (__u32)BPF_CORE_READ(number, nr);

		// Only the map knows an orphan's descent.
		if ((__u32)key == tg_only_pid || (i == 0 && bpf_map_lookup_elem(&tg_cgroups, &key)))
			return !tg_pid_level || BPF_CORE_READ(number, ns, ns.inum) == tg_pid_namespace;
		task = parent;
	}
	return false;
}

static __always_inline enum tg_verdict tg_verdict_on(struct task_struct___tg *task)
{
	if (tg_min_execs && task->self_exec_id < tg_min_execs)
		return TG_UNSELECTED;
	if (tg_only_pid)
		return tg_in_family(tg_address_of(task)) ? TG_SELECTED : TG_UNSELECTED;

	struct cgroup___tg *cgroup = tg_task_cgroup(task);

	// This loop decides nearly every task. Its direct reads are several times quicker than BPF_CORE_READ.
	for (int level = 0; level < TG_NEAR_CGROUP_LEVELS; level++) {
		__u64 id = cgroup->kn->id;
		__u8 *verdict = bpf_map_lookup_elem(&tg_cgroups, &id);

		if (verdict)
			return *verdict;

		struct cgroup_subsys_state___tg *parent = cgroup->self.parent;

		if (!parent)
			return TG_UNSELECTED;
		cgroup = parent->cgroup;
	}
	return tg_distant_verdict(tg_address_of(cgroup));
}

// Like tg_task_cgroup, for a task that is known only by its address and so cannot be read directly.
static __always_inline struct cgroup___tg *tg_read_task_cgroup(struct task_struct___tg *task)
{
	struct css_set___tg *set = BPF_CORE_READ(task, cgroups);

	if (!tg_cgroup_v1)
		return BPF_CORE_READ(set, dfl_cgrp);

	int pids = bpf_core_enum_value(enum cgroup_subsys_id___tg, pids_cgrp_id___tg);
	struct cgroup_subsys_state___tg *state = NULL;

	bpf_probe_read_kernel(&state, sizeof(state), (void **)set->subsys + pids);
	return BPF_CORE_READ(state, cgroup);
}

// Whether the task belongs to a container runtime that is still preparing the container.
__noinline int tg_prepares_container(__u64 address, int verdict)
{
	struct task_struct___tg *entrant = tg_entrant_behind((void *)address);
	bool in_pod = verdict != TG_SELECTED;

	if (!tg_looks_like_runtime((void *)address, entrant, in_pod))
		return false;

	struct task_struct___tg *parent = BPF_CORE_READ(entrant, real_parent);

	// The node's runtime is in the agent's PID namespace. A parent in a deeper namespace is something else,
	// such as a runtime inside the pod, or a sandbox that adopted an orphan.
	if (in_pod && BPF_CORE_READ(parent, thread_pid, level) > tg_pid_level)
		return false;
	return tg_read_task_cgroup(parent) != tg_read_task_cgroup(entrant);
}

// Whether a given task, such as an iterator's, belongs to the trace. A runtime that is preparing a container
// is left out unless it is the current task. That exception lets a gadget report a container's first exec
// when it fails.
static __always_inline bool tg_in_scope(struct task_struct___tg *task)
{
	enum tg_verdict verdict = tg_verdict_on(task);
	__u64 address = tg_address_of(task);

	return verdict != TG_UNSELECTED &&
	       (address == bpf_get_current_task() || !tg_prepares_container(address, verdict));
}

// Returns the current task's `enum tg_verdict`. The function is global so that the verifier checks it once,
// and not once for each path that leads here: on recent kernels, each pointer read from a task takes
// milliseconds to verify.
__noinline int tg_current_is_selected(void)
{
	return tg_verdict_on(tg_current_task());
}

// Whether the current task is traced. A gadget's program should check this first.
static __always_inline bool tg_selected(void)
{
	int verdict = tg_current_is_selected();

	if (verdict == TG_UNSELECTED)
		return false;
	return !tg_current_may_be_runtime() || !tg_prepares_container(bpf_get_current_task(), verdict);
}
