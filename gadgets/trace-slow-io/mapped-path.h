// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds the file that the current process has mapped at an address.
#pragma once

#include <tracegadget/file.h>

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct super_block___mapped {
	unsigned long s_magic;
};

struct dentry___mapped {
	struct super_block___mapped *d_sb;
};

struct backing_file {
	struct path___tg user_path;
};

#pragma clang attribute pop

#define OVERLAYFS_SUPER_MAGIC 0x794c7630
// The namespace of the mounts that the kernel makes for its own use.
#define MNT_NS_INTERNAL (-22L)

static long store_file(struct task_struct___tg *task, struct vm_area_struct___tg *area, __u64 *file)
{
	bpf_probe_read_kernel(file, sizeof(*file), &area->vm_file);
	return 0;
}

// From Linux 6.7 on, a mapping of an overlayfs file holds the layer's file, on an internal mount. The path
// that the process knows lies behind it. The flag that marks such a file differs from release to release.
static __always_inline struct path___tg *path_known_to_process(struct file___tg *file)
{
	struct backing_file *backing = (void *)file;

	if (!bpf_core_field_exists(backing->user_path))
		return tg_path_of(file);

	struct mount___tg *mount = (void *)BPF_CORE_READ(file, f_path.mnt) - bpf_core_field_offset(struct mount___tg, mnt);
	struct dentry___mapped *dentry = (void *)BPF_CORE_READ(backing, user_path.dentry);

	if ((long)BPF_CORE_READ(mount, mnt_ns) != MNT_NS_INTERNAL || BPF_CORE_READ(dentry, d_sb, s_magic) != OVERLAYFS_SUPER_MAGIC)
		return tg_path_of(file);
	return (void *)backing + bpf_core_field_offset(struct backing_file, user_path);
}

// Returns NULL if no file is mapped there, or if another thread is changing the mappings.
static __always_inline struct path___tg *path_mapped_at(__u64 address)
{
	__u64 file = 0;

	bpf_find_vma(bpf_get_current_task_btf(), address, store_file, &file, 0);
	return file ? path_known_to_process((void *)file) : NULL;
}
