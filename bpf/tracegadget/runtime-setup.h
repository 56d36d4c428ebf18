// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Recognises a container runtime that is preparing a container, so that its work is not reported as the
// container's. The runtime puts one of its own processes into the container's cgroup, and that process mounts
// and opens the node's files until it executes the container's program. The test goes by behaviour, because a
// process can take any name.
//
// agent/engines/bpftrace/runtime-setup.ts implements the same rule in bpftrace's language.
#pragma once

#include "kernel-types.h"

// The task flag for a process that has been forked and has executed nothing since.
#define TG_PF_FORKNOEXEC 0x40
// How many ancestors to search for the runtime, which may have started a hook that runs further programs.
#define TG_HOOK_GENERATIONS 3
// The first eight bytes of "/proc/self/…" and "/dev/fd/…".
#define TG_PROC_SELF 0x65732f636f72702fULL
#define TG_DEV_FD 0x2f64662f7665642fULL
// Kernel pointers from here up are error codes, such as the one that marks a mount as internal.
#define TG_FIRST_ERROR_POINTER (-4095UL)

// Returns the task's "entrant": the process that entered these cgroups from outside. That is the task itself,
// or its furthest ancestor in the same cgroups, within TG_HOOK_GENERATIONS.
static __always_inline struct task_struct___tg *tg_entrant_behind(struct task_struct___tg *task)
{
	struct css_set___tg *cgroups = BPF_CORE_READ(task, cgroups);

	for (int i = 0; i < TG_HOOK_GENERATIONS; i++) {
		struct task_struct___tg *parent = BPF_CORE_READ(task, real_parent);

		if (BPF_CORE_READ(parent, cgroups) != cgroups)
			break;
		task = parent;
	}
	return task;
}

// Whether the current process was started as /proc/self/exe or from a descriptor. The kernel leaves the
// path that was executed right after the environment.
static __always_inline bool tg_executed_itself(struct task_struct___tg *task)
{
	__u64 start = 0;

	if ((__u64)task != bpf_get_current_task())
		return false;
	bpf_probe_read_user(&start, sizeof(start), (void *)BPF_CORE_READ(task, mm, env_end));
	return start == TG_PROC_SELF || start == TG_DEV_FD;
}

// A runtime's first stage still has its parent's mounts, and runs its parent's program or a copy of it. A
// copy is recognised by its file size.
static __always_inline bool tg_is_first_stage(struct task_struct___tg *task, bool in_pod)
{
	if (!in_pod && !tg_executed_itself(task))
		return false;

	long long size = BPF_CORE_READ(task, mm, exe_file, f_inode, i_size);

	return size && size == BPF_CORE_READ(task, real_parent, mm, exe_file, f_inode, i_size);
}

// A runtime's last stage has the container's mounts, but runs a program from outside those mounts.
static __always_inline bool tg_runs_foreign_program(struct task_struct___tg *task, void *mounts, bool in_pod)
{
	struct vfsmount___tg *holder = BPF_CORE_READ(task, mm, exe_file, f_path.mnt);

	// A task that is exiting has no program and no mounts.
	if (!holder || !mounts)
		return false;

	struct mount___tg *mount = (void *)holder - bpf_core_field_offset(struct mount___tg, mnt);
	void *home = BPF_CORE_READ(mount, mnt_ns);

	return in_pod ? home != mounts : !home || (unsigned long)home >= TG_FIRST_ERROR_POINTER;
}

static __always_inline bool tg_has_executed(struct task_struct___tg *task)
{
	return !(BPF_CORE_READ(task, group_leader, flags) & TG_PF_FORKNOEXEC);
}

// Returns whether the task behaves like a stage of a runtime, or like a runtime's hook. Outside a pod,
// ordinary programs change cgroups and mounts too. So there the task must also run a sealed copy of its
// program, which is mounted nowhere, as runtimes do to protect their own binary.
static __always_inline bool tg_looks_like_runtime(struct task_struct___tg *task,
						  struct task_struct___tg *entrant, bool in_pod)
{
	bool has_executed = tg_has_executed(entrant);

	if (has_executed && task != entrant)
		return false;

	struct task_struct___tg *parent = BPF_CORE_READ(entrant, real_parent);
	void *mounts = BPF_CORE_READ(entrant, nsproxy, mnt_ns);

	if (mounts == BPF_CORE_READ(parent, nsproxy, mnt_ns))
		return task == entrant && tg_is_first_stage(task, in_pod);
	if (has_executed || !tg_runs_foreign_program(entrant, mounts, in_pod))
		return false;
	// A program that the last stage has started counts as a hook only while its root is still the node's.
	return !tg_has_executed(task) ||
	       BPF_CORE_READ(task, fs, root.dentry) == BPF_CORE_READ(parent, fs, root.dentry);
}

// A quick first test that rules out nearly every task. It reads memory directly, which is many times quicker
// than the BPF_CORE_READ calls above. A runtime's entrant has either executed nothing, or is the task itself
// and runs a copy of its parent's program.
__noinline int tg_current_may_be_runtime(void)
{
	struct task_struct___tg *entrant = tg_current_task(), *parent = entrant->real_parent;
	struct css_set___tg *cgroups = entrant->cgroups;
	int generations = 0;

	for (; generations < TG_HOOK_GENERATIONS && parent->cgroups == cgroups; generations++) {
		entrant = parent;
		parent = entrant->real_parent;
	}
	if (entrant->group_leader->flags & TG_PF_FORKNOEXEC)
		return true;
	return generations == 0 && entrant->mm->exe_file->f_inode->i_size == parent->mm->exe_file->f_inode->i_size;
}
