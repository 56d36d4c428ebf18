// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Helpers for the current task's open files.
#pragma once

#include "kernel-types.h"

// Returns the file behind a descriptor, or NULL if it is not open. Read the file's members with
// BPF_CORE_READ.
static __always_inline struct file___tg *tg_file_of(int fd)
{
	struct task_struct___tg *task = tg_current_task();
	struct fdtable___tg *table = BPF_CORE_READ(task, files, fdt);
	struct file___tg *file = NULL;

	if (fd >= 0 && fd < BPF_CORE_READ(table, max_fds))
		bpf_probe_read_kernel(&file, sizeof(file), BPF_CORE_READ(table, fd) + fd);
	return file;
}

// A file that is remembered from the start of a system call to its end. Even if its descriptor is closed
// meanwhile, the call's own reference keeps the file until just before the end.
struct tg_held_file {
	struct file___tg *file;
	struct inode___tg *inode;
};

static __always_inline struct tg_held_file tg_hold_file(int fd)
{
	struct file___tg *file = tg_file_of(fd);

	return (struct tg_held_file){ file, BPF_CORE_READ(file, f_inode) };
}

// Returns NULL if the file's memory has gone to another file in that last moment.
static __always_inline struct file___tg *tg_file_held_in(const struct tg_held_file *held)
{
	struct file___tg *file = held->file;

	return BPF_CORE_READ(file, f_inode) == held->inode ? file : NULL;
}

// The file type bits of an inode's mode.
enum tg_file_type {
	TG_FILE_TYPE_PIPE = 1,
	TG_FILE_TYPE_CHARACTER = 2,
	TG_FILE_TYPE_DIRECTORY = 4,
	TG_FILE_TYPE_BLOCK = 6,
	TG_FILE_TYPE_FILE = 8,
	TG_FILE_TYPE_SOCKET = 12,
};

static __always_inline enum tg_file_type tg_type_of(struct file___tg *file)
{
	return BPF_CORE_READ(file, f_inode, i_mode) >> 12;
}

static __always_inline struct path___tg *tg_path_of(struct file___tg *file)
{
	return (void *)file + bpf_core_field_offset(struct file___tg, f_path);
}
