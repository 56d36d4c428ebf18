// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The OOM killer sends its victim a SIGKILL, and then marks one of its threads (__oom_kill_process in mm/oom_kill.c).
// Neither step alone shows a kill: the kernel sends SIGKILL for other reasons, and also marks a process that is
// already exiting, to let it use the memory reserves.
#include <tracegadget.h>
#include <tracegadget/processes.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define NO_LIMIT (-1)
#define SIGKILL 9
// The kernel's SEND_SIG_PRIV, which it passes in place of a signal's details.
#define SENT_BY_KERNEL 1

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct signal_struct___oom {
	struct mm_struct *oom_mm;
	short oom_score_adj;
};

struct page_counter___oom {
	unsigned long max;
	struct page_counter___oom *parent;
};

struct mem_cgroup___oom {
	struct page_counter___oom memory;
};
#pragma clang attribute pop

enum cgroup_subsys_id___oom { memory_cgrp_id___oom };

struct oom_event {
	struct tg_header header;
	__s64 limit_bytes;
	int oom_score_adj;
};
TG_EVENT(oom_event);

// The tightest limit of the task's memory cgroup and of those above it.
static __always_inline __s64 memory_limit_bytes(struct task_struct___tg *task)
{
	if (!bpf_core_enum_value_exists(enum cgroup_subsys_id___oom, memory_cgrp_id___oom))
		return NO_LIMIT;

	struct cgroup_subsys_state___tg **subsystems = task->cgroups->subsys;
	void *cgroup = subsystems[bpf_core_enum_value(enum cgroup_subsys_id___oom, memory_cgrp_id___oom)];
	struct page_counter___oom *counter = cgroup + bpf_core_field_offset(struct mem_cgroup___oom, memory);
	// No limit is written as the most pages that a long can count in bytes.
	const __u64 unlimited = __LONG_MAX__ / tg_page_bytes;
	__u64 pages = unlimited;

	for (int depth = 0; depth < TG_TOP_CGROUP_LEVELS && counter; depth++) {
		__u64 own = BPF_CORE_READ(counter, max);

		pages = own < pages ? own : pages;
		counter = BPF_CORE_READ(counter, parent);
	}
	return pages == unlimited ? NO_LIMIT : pages * tg_page_bytes;
}

// The signal that may turn out to be the OOM killer's.
struct kill {
	struct oom_event event;
	__u64 sender, victim;
	int victim_id;
};

// The killer holds the victim's lock from the signal to the mark, so both happen on one CPU.
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct kill);
} last_kill SEC(".maps");

SEC("tp_btf/signal_generate")
int BPF_PROG(signal_sent, int signal, void *details, struct task_struct___tg *victim)
{
	if (signal != SIGKILL || tg_address_of(details) != SENT_BY_KERNEL)
		return 0;

	struct signal_struct___oom *shared = (void *)victim->signal;
	__u32 first = 0;
	struct kill *kill = bpf_map_lookup_elem(&last_kill, &first);

	if (!kill)
		return 0;
	kill->sender = 0;
	// With memory.oom.group, the first victim is killed again along with the rest of its cgroup.
	if (shared->oom_mm || !tg_in_scope(victim))
		return 0;
	kill->sender = bpf_get_current_task();
	kill->victim = tg_address_of(victim);
	kill->victim_id = victim->pid;
	kill->event.limit_bytes = memory_limit_bytes(victim);
	kill->event.oom_score_adj = shared->oom_score_adj;
	tg_describe_process(&kill->event.header, victim);
	return 0;
}

SEC("raw_tp/mark_victim")
int victim_marked(struct bpf_raw_tracepoint_args *context)
{
	// Older kernels pass the thread's id, and newer ones the thread.
	__u64 marked = context->args[0];
	__u32 first = 0;
	struct kill *kill = bpf_map_lookup_elem(&last_kill, &first);

	if (!kill || kill->sender != bpf_get_current_task())
		return 0;
	kill->sender = 0;
	if (marked == kill->victim || marked == kill->victim_id)
		tg_send(&kill->event, sizeof(kill->event));
	return 0;
}
