// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The contexts of BPF iterators: https://docs.kernel.org/bpf/bpf_iterators.html
// After the last object an iterator runs once more with null pointers, so check for them.
#pragma once

#include "events.h"
#include "file.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct bpf_iter_meta___tg {
	struct seq_file *seq;
};

// The context of SEC("iter/task"), which runs for each thread.
struct bpf_iter__task___tg {
	struct bpf_iter_meta___tg *meta;
	struct task_struct___tg *task;
};

// The context of SEC("iter/task_file"), which runs for each descriptor of each process.
struct bpf_iter__task_file___tg {
	struct bpf_iter_meta___tg *meta;
	struct task_struct___tg *task;
	__u32 fd;
	struct file___tg *file;
};

#pragma clang attribute pop

// The event that each line from BPF_SEQ_PRINTF becomes. Declare it with TG_EVENT(tg_line).
struct tg_line {
	struct tg_header header;
	struct tg_string text;
};

// Attributes the lines that are printed after this call to a task.
static __always_inline void tg_lines_of(struct seq_file *seq, struct task_struct___tg *task)
{
	struct tg_header header = { .monotonic_ns = bpf_ktime_get_ns() };
	char mark = 0;

	tg_describe_task(&header, task);
	bpf_seq_write(seq, &mark, sizeof(mark));
	bpf_seq_write(seq, &header, sizeof(header));
}
