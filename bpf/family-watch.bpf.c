// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Records the descendants of the process `tg_only_pid` as they are forked. The kernel gives an orphan to another
// parent, so after that its ancestry no longer shows where it came from. A trace's programs share this object's
// selection map.
#include "tracegadget/select.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// The keys of the members that are exiting, by the kernel's own id. A task has lost its other ids when it is freed.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__type(key, int);
	__type(value, __u64);
} exiting SEC(".maps");

SEC("tp_btf/sched_process_fork")
int BPF_PROG(forked, struct task_struct___tg *parent, struct task_struct___tg *child)
{
	int id = child->pid;

	if (id != child->tgid)
		return 0;

	__u64 key = TG_FAMILY_KEY | tg_process_id(child);
	__u8 verdict = TG_SELECTED;

	// An earlier process may have had this id.
	bpf_map_delete_elem(&exiting, &id);
	if (tg_in_family(tg_address_of(parent)))
		bpf_map_update_elem(&tg_cgroups, &key, &verdict, BPF_ANY);
	else
		bpf_map_delete_elem(&tg_cgroups, &key);
	return 0;
}

// A member stays selected until it is freed, because it closes its files and sockets after this.
SEC("tp_btf/sched_process_exit")
int BPF_PROG(exited, struct task_struct___tg *task)
{
	__u64 key = TG_FAMILY_KEY | tg_process_id(task);
	int id = task->tgid;

	if (bpf_map_lookup_elem(&tg_cgroups, &key))
		bpf_map_update_elem(&exiting, &id, &key, BPF_ANY);
	return 0;
}

// The main thread is the last of a process to be freed.
SEC("tp_btf/sched_process_free")
int BPF_PROG(freed, struct task_struct___tg *task)
{
	int id = task->pid;
	__u64 *key = bpf_map_lookup_elem(&exiting, &id);

	if (key) {
		bpf_map_delete_elem(&tg_cgroups, key);
		bpf_map_delete_elem(&exiting, &id);
	}
	return 0;
}
