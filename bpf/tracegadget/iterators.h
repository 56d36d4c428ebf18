// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// What the iterators of a snapshot receive. After the last object they run once more, with nulls.
#pragma once

#include "file.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

// For SEC("iter/task"): each thread.
struct bpf_iter__task___tg {
	struct task_struct___tg *task;
};

// For SEC("iter/task_file"): each descriptor of each process.
struct bpf_iter__task_file___tg {
	struct task_struct___tg *task;
	__u32 fd;
	struct file___tg *file;
};

#pragma clang attribute pop
