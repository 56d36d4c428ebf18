// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/iterators.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

TG_EVENT(tg_line);

SEC("iter/task")
int print_threads(struct bpf_iter__task___tg *context)
{
	struct seq_file *seq = context->meta->seq;
	struct task_struct___tg *task = context->task;

	if (!task || !tg_in_scope(task))
		return 0;
	tg_lines_of(seq, task);
	BPF_SEQ_PRINTF(seq, "thread %u of %u\n", tg_thread_id(task), tg_process_id(task));
	return 0;
}
