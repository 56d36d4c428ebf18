// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Programs that the agent runs on demand, to learn facts about itself and the kernel that no system call
// gives.
#include "tracegadget/kernel-types.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

SEC("raw_tp")
int pid_level(void *ctx)
{
	return tg_current_task()->thread_pid->level;
}

// How many execs this process and its ancestors have made.
SEC("raw_tp")
int exec_count(void *ctx)
{
	return tg_current_task()->self_exec_id;
}

static long store_inode(void *task, struct vm_area_struct___tg *area, __u64 *inode)
{
	*inode = (__u64)BPF_CORE_READ(area, vm_file, f_inode);
	return 0;
}

// Returns the kernel address of the inode behind a mapped address. Uprobes are keyed on that inode, which on
// overlayfs belongs to the underlying layer. A program's result has only 32 bits, so the second argument says
// how far to shift the address. Returns zero if the address space is locked.
SEC("raw_tp")
int backing_inode(struct bpf_raw_tracepoint_args *ctx)
{
	__u64 inode = 0;

	bpf_find_vma(bpf_get_current_task_btf(), ctx->args[0], store_inode, &inode, 0);
	return inode >> (ctx->args[1] & 63);
}

// Returns one of the struct offsets that a bpftrace script needs to select tasks. The argument is an index in
// the order of OFFSETS in self-inspector.ts.
SEC("raw_tp")
int kernel_offset(struct bpf_raw_tracepoint_args *ctx)
{
	int pids = bpf_core_enum_value(enum cgroup_subsys_id___tg, pids_cgrp_id___tg);
	int offsets[16] = {
		bpf_core_field_offset(struct task_struct___tg, cgroups),
		bpf_core_field_offset(struct task_struct___tg, group_leader),
		bpf_core_field_offset(struct task_struct___tg, real_parent),
		bpf_core_field_offset(struct task_struct___tg, thread_pid),
		bpf_core_field_offset(struct task_struct___tg, self_exec_id),
		bpf_core_field_offset(struct css_set___tg, dfl_cgrp),
		bpf_core_field_offset(struct css_set___tg, subsys) + pids * sizeof(void *),
		bpf_core_field_offset(struct cgroup_subsys_state___tg, cgroup),
		bpf_core_field_offset(struct cgroup_subsys_state___tg, parent),
		bpf_core_field_offset(struct cgroup___tg, kn),
		bpf_core_field_offset(struct kernfs_node___tg, id),
		bpf_core_field_offset(struct pid___tg, numbers),
		bpf_core_type_size(struct upid___tg),
	};

	return offsets[ctx->args[0] % 16];
}

// The agent attaches this to its own code, to time a uprobe's trap and to test the kernel's probes.
SEC("uprobe")
int do_nothing(void *ctx)
{
	return 0;
}
