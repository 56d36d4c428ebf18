// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// bpf_for needs Linux 6.4, and __arg_nullable 6.9.
#include <tracegadget.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

extern struct task_struct___tg *bpf_task_from_pid(int pid) __ksym;
extern void bpf_task_release(struct task_struct___tg *task) __ksym;

struct exec_event {
	struct tg_header header;
	int inherited, of_parent;
};
TG_EVENT(exec_event);

// Not static, so the verifier checks it once, by itself. The tags say what it may be given.
__noinline int count_descriptors(struct task_struct___tg *task __arg_trusted __arg_nullable)
{
	if (!task)
		return -1;

	struct fdtable___tg *table = BPF_CORE_READ(task, files, fdt);
	struct file___tg **files = BPF_CORE_READ(table, fd);
	int fd, count = 0;

	// The verifier need not know the bound.
	bpf_for(fd, 0, BPF_CORE_READ(table, max_fds)) {
		__u64 file = 0;

		bpf_probe_read_kernel(&file, sizeof(file), files + fd);
		// Branching here would give the verifier a new state for each count.
		count += (file | -file) >> 63;
	}
	return count;
}

SEC("tp_btf/sched_process_exec")
int BPF_PROG(started, struct task_struct___tg *task)
{
	if (!tg_selected())
		return 0;

	struct task_struct___tg *parent = bpf_task_from_pid(task->real_parent->tgid);
	struct exec_event event = { .inherited = count_descriptors(task), .of_parent = count_descriptors(parent) };

	if (parent)
		bpf_task_release(parent);
	tg_submit(&event, sizeof(event));
	return 0;
}
