// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Appends a kernel `struct path` to an event as text, relative to a task's root. Include this instead of
// text.h.
#pragma once

#define TG_NAME_MAX 255
#define TG_WORKSPACE (TG_PATH_MAX + TG_NAME_MAX + 1)

#include "text.h"

// The state of a walk from a file up to the root. Names are found last first, so the path is written
// backwards from index TG_PATH_MAX - 1 of the workspace.
struct tg_path_walk {
	struct tg_record *record;
	struct dentry___tg *dentry, *root_dentry;
	struct vfsmount___tg *mount, *root_mount;
	__u64 start;
	bool complete;
};

static long tg_path_step(__u32 step, struct tg_path_walk *walk)
{
	struct dentry___tg *dentry = walk->dentry;
	struct vfsmount___tg *mount = walk->mount;

	if (dentry == walk->root_dentry && mount == walk->root_mount) {
		walk->complete = true;
		return 1;
	}
	if (dentry == BPF_CORE_READ(mount, mnt_root)) {
		int inner = bpf_core_field_offset(struct mount___tg, mnt);
		struct mount___tg *outer = (void *)mount - inner;
		struct mount___tg *parent = BPF_CORE_READ(outer, mnt_parent);

		walk->dentry = BPF_CORE_READ(outer, mnt_mountpoint);
		walk->mount = (void *)parent + inner;
		walk->complete = parent == outer;
		return walk->complete;
	}

	__u64 length = BPF_CORE_READ(dentry, d_name.len) & TG_NAME_MAX;

	if (length + 1 > walk->start)
		return 1;

	__u64 start = walk->start - length - 1;

	barrier_var(start);
	start &= TG_PATH_MAX - 1;
	walk->record->workspace[start] = '/';
	bpf_probe_read_kernel(walk->record->workspace + start + 1, length,
			      BPF_CORE_READ(dentry, d_name.name));
	walk->start = start;
	walk->dentry = BPF_CORE_READ(dentry, d_parent);
	if (walk->dentry != dentry)
		return 0;
	// A file with no folder, such as a memfd, is its own parent. The name "/" marks one whose place the kernel
	// does not know, as after open_by_handle_at.
	walk->complete = length != 1 || walk->record->workspace[start + 1] != '/';
	return 1;
}

// Appends the path as the task sees it, or marks it unreadable if it is unknown or longer than PATH_MAX.
static __always_inline struct tg_string tg_append_task_path(struct tg_record *record, struct path___tg *path,
							    struct task_struct___tg *task)
{
	struct tg_path_walk walk = {
		.record = record,
		.dentry = BPF_CORE_READ(path, dentry),
		.mount = BPF_CORE_READ(path, mnt),
		.root_dentry = BPF_CORE_READ(task, fs, root.dentry),
		.root_mount = BPF_CORE_READ(task, fs, root.mnt),
		.start = TG_PATH_MAX - 1,
	};

	record->workspace[TG_PATH_MAX - 1] = 0;
	bpf_loop(TG_PATH_MAX, tg_path_step, &walk, 0);
	if (!walk.complete)
		return tg_appended(record, -1);

	__u64 start = walk.start;

	if (start == TG_PATH_MAX - 1)
		record->workspace[start = TG_PATH_MAX - 2] = '/';
	barrier_var(start);
	return tg_append_kernel_string(record, record->workspace + (start & (TG_PATH_MAX - 1)));
}

static __always_inline struct tg_string tg_append_path(struct tg_record *record, struct path___tg *path)
{
	return tg_append_task_path(record, path, tg_current_task());
}
