// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports a victim as it exits. The OOM killer marks it, and that mark is the same on every kernel,
// whereas the killer's own tracepoint gave no more than a pid before 6.9.
#include <tracegadget.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define NO_LIMIT (-1)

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

	for (int depth = 0; depth < 8 && counter; depth++) {
		__u64 own = BPF_CORE_READ(counter, max);

		pages = own < pages ? own : pages;
		counter = BPF_CORE_READ(counter, parent);
	}
	return pages == unlimited ? NO_LIMIT : pages * tg_page_bytes;
}

SEC("tp_btf/sched_process_exit")
int BPF_PROG(process_exited)
{
	struct task_struct___tg *task = tg_current_task();
	struct signal_struct___oom *shared = (void *)task->signal;

	if (task->pid != task->tgid || !shared->oom_mm || !tg_selected())
		return 0;

	struct oom_event event = {
		.limit_bytes = memory_limit_bytes(task),
		.oom_score_adj = shared->oom_score_adj,
	};

	tg_submit(&event, sizeof(event));
	return 0;
}
