// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// A wait starts when a thread is woken or preempted, and ends when it is switched in.
#include <tracegadget.h>
#include <tracegadget/histogram.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// By thread id. Unlike task storage this allocates nothing while the scheduler holds its locks.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 32768);
	__type(key, int);
	__type(value, __u64);
} waiting_since SEC(".maps");

static __always_inline void start_waiting(int thread)
{
	__u64 now = bpf_ktime_get_ns();

	if (bpf_map_update_elem(&waiting_since, &thread, &now, BPF_ANY))
		tg_count_lost();
}

static __always_inline int woken(struct task_struct___tg *task)
{
	int thread = task->pid;

	// A thread that was preempted on its way to sleep is waiting already.
	if (thread && tg_in_scope(task) && !bpf_map_lookup_elem(&waiting_since, &thread))
		start_waiting(thread);
	return 0;
}

SEC("tp_btf/sched_wakeup")
int BPF_PROG(thread_woken, struct task_struct___tg *task)
{
	return woken(task);
}

SEC("tp_btf/sched_wakeup_new")
int BPF_PROG(thread_created, struct task_struct___tg *task)
{
	return woken(task);
}

SEC("tp_btf/sched_switch")
int BPF_PROG(switched, bool preempted, struct task_struct___tg *previous, struct task_struct___tg *next)
{
	int leaving = previous->pid, arriving = next->pid;
	bool runnable = preempted || previous->__state == TG_TASK_RUNNING;

	// Each CPU's idle thread has the id 0.
	if (leaving && runnable && tg_in_scope(previous))
		start_waiting(leaving);
	// A thread that was woken while it still ran has an entry that marks no wait.
	else if (bpf_map_lookup_elem(&waiting_since, &leaving))
		bpf_map_delete_elem(&waiting_since, &leaving);

	__u64 *since = bpf_map_lookup_elem(&waiting_since, &arriving);

	if (since) {
		tg_observe(next, 0, (bpf_ktime_get_ns() - *since) / 1000);
		bpf_map_delete_elem(&waiting_since, &arriving);
	}
	return 0;
}
