// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Facts about the agent's own process that no system call gives. Run directly, never attached.
#include "tracegadget/kernel-types.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} answer SEC(".maps");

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

static long store_inode(void *task, struct vm_area_struct___tg *area, void *unused)
{
	__u32 first = 0;
	__u64 inode = (__u64)BPF_CORE_READ(area, vm_file, f_inode);

	bpf_map_update_elem(&answer, &first, &inode, BPF_ANY);
	return 0;
}

// Finds the inode that uprobes key on for a mapped address: on overlayfs, the layer's own.
SEC("raw_tp")
int backing_inode(struct bpf_raw_tracepoint_args *ctx)
{
	return -bpf_find_vma(bpf_get_current_task_btf(), ctx->args[0], store_inode, NULL, 0);
}
