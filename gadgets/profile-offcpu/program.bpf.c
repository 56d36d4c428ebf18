// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Takes a thread's stack as it goes to sleep, and counts the time when it runs again.
#include <tracegadget.h>
#include <tracegadget/unwound-totals.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct sleep_key {
	struct tg_counter counter;
	char comm[16];
	struct tg_stack stack;
};
TG_TOTALS_KEY(sleep_key);

struct sleep {
	__u64 since_ns, ticket;
	struct sleep_key key;
};

// By thread id. Unlike task storage this allocates nothing while the scheduler holds its locks.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 16384);
	__type(key, int);
	__type(value, struct sleep);
} sleeps SEC(".maps");

static const struct sleep blank;

static __always_inline void fall_asleep(void *context, int thread)
{
	bpf_map_update_elem(&sleeps, &thread, &blank, BPF_ANY);

	struct sleep *sleep = bpf_map_lookup_elem(&sleeps, &thread);

	if (!sleep) {
		tg_count_lost();
		return;
	}
	sleep->since_ns = bpf_ktime_get_ns();
	bpf_get_current_comm(sleep->key.comm, sizeof(sleep->key.comm));
	tg_read_stack(context, &sleep->key.stack);
}

SEC("tp_btf/sched_switch")
int BPF_PROG(switched, bool preempted, struct task_struct___tg *previous, struct task_struct___tg *next)
{
	int leaving = previous->pid, arriving = next->pid;
	struct sleep *sleep = bpf_map_lookup_elem(&sleeps, &arriving);

	if (sleep) {
		tg_add_unwound(next, &sleep->key, 0, bpf_ktime_get_ns() - sleep->since_ns, sleep->ticket);
		bpf_map_delete_elem(&sleeps, &arriving);
	}
	// It has run, so the kernel skipped this program as it woke, and the sleep's end is unknown.
	if (bpf_map_lookup_elem(&sleeps, &leaving)) {
		bpf_map_delete_elem(&sleeps, &leaving);
		tg_count_lost();
	}
	if (!preempted && previous->__state != TG_TASK_RUNNING && previous->__state != TG_TASK_DEAD && tg_selected())
		fall_asleep(ctx, leaving);
	return 0;
}

// The program above cannot hand over to the unwinder. This one can, and it runs a moment later in the same switch.
SEC("perf_event")
int hand_over(void *context)
{
	int thread = bpf_get_current_pid_tgid();
	struct sleep *sleep = bpf_map_lookup_elem(&sleeps, &thread);

	if (!sleep)
		return 0;
	sleep->ticket = tg_take_ticket();
	tg_unwind(context, sleep->ticket);
	return 0;
}
