// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds the file behind an address in the current process, and the path by which the process knows it.
#pragma once

#include <tracegadget/file.h>

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct task_struct___mappings {
	__u64 start_time;
};

struct mm_struct___mappings {
	unsigned long start_code, end_code;
};

struct vm_area_struct___mappings {
	unsigned long vm_end;
	struct file___tg *vm_file;
};

struct super_block___mappings {
	unsigned long s_magic;
};

struct inode___mappings {
	unsigned long i_ino;
	unsigned int i_flags;
};

struct dentry___mappings {
	struct inode___mappings *d_inode;
	struct super_block___mappings *d_sb;
};

struct backing_file___mappings {
	struct path___tg user_path;
};

#pragma clang attribute pop

#define EBUSY 16
#define OVERLAYFS_SUPER_MAGIC 0x794c7630
// Marks an inode that the kernel made for itself.
#define S_PRIVATE (1 << 9)
// BPF cannot wait for the lock on the process's mappings. This many tries outlast another thread's mmap.
#define MAX_TRIES 4096

struct mapping {
	__u64 address, end, file;
	long error;
};

static long copy_mapping(void *task, struct vm_area_struct___mappings *area, struct mapping *mapping)
{
	mapping->end = area->vm_end;
	mapping->file = (__u64)BPF_CORE_READ(area, vm_file);
	return 0;
}

static long try_mapping(__u32 index, struct mapping *mapping)
{
	mapping->error = bpf_find_vma(bpf_get_current_task_btf(), mapping->address, copy_mapping, mapping, 0);
	return mapping->error != -EBUSY;
}

// Returns whether it found the mapping. If the lock stays taken, it counts a lost event.
__noinline int find_mapping(__u64 address, struct mapping *found)
{
	struct mapping mapping = { address };

	bpf_loop(MAX_TRIES, try_mapping, &mapping, 0);
	if (mapping.error == -EBUSY)
		tg_count_lost();
	if (found)
		*found = mapping;
	return !mapping.error;
}

// Shared anonymous memory has a file too, and so has a mapping of /dev/zero.
static __always_inline bool is_real_file(struct file___tg *file)
{
	struct inode___mappings *inode = (void *)BPF_CORE_READ(file, f_inode);

	return file && tg_type_of(file) == TG_FILE_TYPE_FILE && !(BPF_CORE_READ(inode, i_flags) & S_PRIVATE);
}

// On overlayfs, a mapping's file is the one in the layer below. From Linux 6.7 on its path is that layer's too,
// in a mount of the kernel's own, and the container's path lies beside it.
static __always_inline struct path___tg *visible_path(struct file___tg *file)
{
	struct backing_file___mappings *backing = (void *)file;

	if (!bpf_core_field_exists(backing->user_path))
		return tg_path_of(file);

	struct mount___tg *mount = (void *)BPF_CORE_READ(file, f_path.mnt) - bpf_core_field_offset(struct mount___tg, mnt);
	struct dentry___tg *dentry = BPF_CORE_READ(file, f_path.dentry);

	if ((__u64)BPF_CORE_READ(mount, mnt_ns) < TG_FIRST_ERROR_POINTER || BPF_CORE_READ(dentry, d_parent) == dentry)
		return tg_path_of(file);

	struct path___tg *outer = (void *)file + bpf_core_field_offset(backing->user_path);
	struct dentry___mappings *outer_dentry = (void *)BPF_CORE_READ(outer, dentry);

	return BPF_CORE_READ(outer_dentry, d_sb, s_magic) == OVERLAYFS_SUPER_MAGIC ? outer : tg_path_of(file);
}
