// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <linux/time.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct late_event {
	struct tg_header header;
	__u64 age_ns;
};
TG_EVENT(late_event);

struct watch {
	struct bpf_timer timer;
	struct tg_header header;
};

// By thread id. Deleting an entry cancels its timer.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 4096);
	__type(key, int);
	__type(value, struct watch);
} watches SEC(".maps");

TG_PARAM(__u64, after_ns);

// It runs in an interrupt, so the header is the one saved at the exec.
static int expired(void *map, int *thread, struct watch *watch)
{
	struct late_event event = { watch->header, bpf_ktime_get_ns() - watch->header.monotonic_ns };

	tg_send(&event, sizeof(event));
	return 0;
}

SEC("tp_btf/sched_process_exec")
int BPF_PROG(started, struct task_struct___tg *task)
{
	struct watch fresh = {}, *watch;
	int thread = task->pid;

	if (!tg_selected())
		return 0;
	tg_fill_header(&fresh.header);
	bpf_map_update_elem(&watches, &thread, &fresh, BPF_ANY);
	watch = bpf_map_lookup_elem(&watches, &thread);
	if (!watch || bpf_timer_init(&watch->timer, &watches, CLOCK_MONOTONIC) ||
	    bpf_timer_set_callback(&watch->timer, expired) || bpf_timer_start(&watch->timer, after_ns, 0))
		tg_count_lost();
	return 0;
}

SEC("tp_btf/sched_process_exit")
int BPF_PROG(ended, struct task_struct___tg *task)
{
	int thread = task->pid;

	bpf_map_delete_elem(&watches, &thread);
	return 0;
}
