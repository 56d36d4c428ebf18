// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Tells the agent when a selected process maps code from a file that it has not examined yet.
#include "tracegadget/events.h"
#include "tracegadget/file.h"
#include "tracegadget/syscall.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define PROT_EXEC 0x4
#define MAP_ANONYMOUS 0x20
#define SIGSTOP 19
#define PIDTYPE_PGID 2
// The reports that a cgroup may still make while the ring is over half full.
#define RATION 16

// Stops the process until the agent has attached. Only for a command that the agent started.
const volatile bool pause_process;

struct mapped_file {
	__u64 cgroup_id;
	__u64 inode_address;
	__u64 inode_number;
	__u64 inode_generation;
	__u64 size;
};

struct mapping {
	struct mapped_file file;
	__u32 pid;
	bool by_exec;
	bool paused;
	char name[256];
};

// The agent adds a file here once every trace that selects its cgroup has dealt with it.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 8192);
	__type(key, struct mapped_file);
	__type(value, __u8);
} examined SEC(".maps");

// All of a node's traces share the ring, so one container must not be able to fill it. This counts each
// cgroup's reports while room is short. The agent clears the counts whenever some are lost.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 4096);
	__type(key, __u64);
	__type(value, __u64);
} rationed SEC(".maps");

// The cgroups with a report that was dropped. The agent scans only their containers again.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1024);
	__type(key, __u64);
	__type(value, __u8);
} missed SEC(".maps");

static __always_inline bool has_room(__u64 cgroup_id)
{
	if (2 * bpf_ringbuf_query(&tg_events, BPF_RB_AVAIL_DATA) <
	    bpf_ringbuf_query(&tg_events, BPF_RB_RING_SIZE))
		return true;

	__u64 first = 1;
	__u64 *count = bpf_map_lookup_elem(&rationed, &cgroup_id);

	if (count)
		return ++*count <= RATION;
	bpf_map_update_elem(&rationed, &cgroup_id, &first, BPF_NOEXIST);
	return true;
}

// An interactive shell would take a stop for Ctrl-Z and send the job to the background.
static __always_inline bool is_shell_job(struct task_struct___tg *task)
{
	return task->signal->tty &&
	       task->signal->pids[PIDTYPE_PGID] != task->real_parent->signal->pids[PIDTYPE_PGID];
}

static __always_inline int report(struct file___tg *file, bool by_exec)
{
	struct task_struct___tg *task = tg_current_task();
	struct inode___tg *inode = BPF_CORE_READ(file, f_inode);
	struct mapped_file key = {
		.cgroup_id = tg_cgroup_id(task),
		.inode_address = (__u64)inode,
		.inode_number = BPF_CORE_READ(inode, i_ino),
		.inode_generation = BPF_CORE_READ(inode, i_generation),
		.size = BPF_CORE_READ(inode, i_size),
	};

	if (bpf_map_lookup_elem(&examined, &key))
		return 0;

	struct mapping *mapping =
		has_room(key.cgroup_id) ? bpf_ringbuf_reserve(&tg_events, sizeof(*mapping), 0) : NULL;

	if (!mapping) {
		__u8 yes = 1;

		bpf_map_update_elem(&missed, &key.cgroup_id, &yes, BPF_NOEXIST);
		tg_count_lost();
		return 0;
	}
	mapping->file = key;
	mapping->pid = tg_process_id(task);
	mapping->by_exec = by_exec;
	bpf_probe_read_kernel_str(mapping->name, sizeof(mapping->name),
				  BPF_CORE_READ(file, f_path.dentry, d_name.name));
	mapping->paused = pause_process && !is_shell_job(task) && !bpf_send_signal(SIGSTOP);
	bpf_ringbuf_submit(mapping, 0);
	return 0;
}

SEC("tp_btf/sched_process_exec")
int BPF_PROG(mapped_by_exec)
{
	return tg_selected() ? report(tg_current_task()->mm->exe_file, true) : 0;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(mapped_by_mmap, struct pt_regs *regs, long result)
{
	if (!tg_syscall_is(tg_syscall_number(regs), __NR_mmap, 192 /* mmap2 */) || result < 0)
		return 0;

	__u64 args[6];

	tg_syscall_args(regs, args);
	if (!(args[2] & PROT_EXEC) || (args[3] & MAP_ANONYMOUS) || !tg_selected())
		return 0;

	struct file___tg *file = tg_file_of(args[4]);

	return file ? report(file, false) : 0;
}
