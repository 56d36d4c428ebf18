// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Tells the agent when a selected process maps code from a file that it has not examined yet.
#define TG_MAX_RECORD 8

#include "tracegadget/file.h"
#include "tracegadget/layout.h"
#include "tracegadget/path.h"
#include "tracegadget/syscall.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define PROT_EXEC 0x4
#define MAP_FIXED 0x10
#define MAP_ANONYMOUS 0x20
#define SIGSTOP 19
#define PIDTYPE_PGID 2
// The reports that a cgroup may still make while the ring is over half full.
#define RATION 16
// The unit of mmap2's offset.
#define MMAP2_UNIT 4096

// Stops the process until the agent has attached. Only for a command that the agent started.
const volatile bool pause_process;
const volatile __u64 page_bytes;
const volatile __u32 agent_pid;

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct vm_area_struct___watch {
	unsigned long vm_start, vm_end, vm_pgoff;
	struct file___tg *vm_file;
	struct mm_struct___tg *vm_mm;
};
#pragma clang attribute pop

struct code_range {
	__u64 start, end, file_offset;
	__u64 inode_number;
};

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
	__u32 layout_id;
	// These let the agent name addresses, and find the file, even if the process is gone before the agent looks.
	struct code_range code, loader;
	char path[256];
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

// Counts the mappings of code that the agent itself makes, by which it tests the hook.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} own_mappings SEC(".maps");

// The mmap call that a selected thread has last been reported for. One call writes to the tree of mappings several
// times, and a second report would resume a paused process twice.
struct last_call {
	__u64 file, start;
};

struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct last_call);
} last_calls SEC(".maps");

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

static long copy_range(void *task, struct vm_area_struct___watch *area, struct code_range *range)
{
	range->start = area->vm_start;
	range->end = area->vm_end;
	range->file_offset = area->vm_pgoff * page_bytes;
	range->inode_number = BPF_CORE_READ(area, vm_file, f_inode, i_ino);
	return 0;
}

static __always_inline struct code_range range_around(__u64 address)
{
	struct code_range range = {};

	bpf_find_vma(bpf_get_current_task_btf(), address, copy_range, &range, 0);
	return range;
}

static __always_inline void describe_exec(struct mapping *mapping, struct task_struct___tg *task)
{
	struct pt_regs *registers = (void *)bpf_task_pt_regs(bpf_get_current_task_btf());
	__u64 first_instruction = 0;

	bpf_probe_read_kernel(&first_instruction, sizeof(first_instruction), &PT_REGS_IP(registers));
	mapping->code = range_around(((struct mm_struct___tg_layout *)task->mm)->start_code);
	mapping->loader = range_around(first_instruction);
}

// Leaves the path empty if it does not fit.
static __always_inline void copy_path(struct mapping *mapping, struct file___tg *file)
{
	struct tg_record *record = tg_record_begin(0);

	mapping->path[0] = 0;
	if (!record)
		return;
	if (tg_append_path(record, tg_path_of(file)).length < sizeof(mapping->path))
		bpf_probe_read_kernel_str(mapping->path, sizeof(mapping->path), record->bytes);
	tg_record_discard(record);
}

// Without `code`, the file has been mapped by an exec.
static __always_inline int report(struct file___tg *file, const struct code_range *code)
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
	mapping->layout_id = tg_layout_id(task);
	mapping->by_exec = !code;
	if (code) {
		mapping->code = *code;
		mapping->loader = (struct code_range){};
	} else {
		describe_exec(mapping, task);
	}
	copy_path(mapping, file);
	bpf_probe_read_kernel_str(mapping->name, sizeof(mapping->name),
				  BPF_CORE_READ(file, f_path.dentry, d_name.name));
	mapping->paused = pause_process && !is_shell_job(task) && !bpf_send_signal(SIGSTOP);
	bpf_ringbuf_submit(mapping, 0);
	return 0;
}

SEC("tp_btf/sched_process_exec")
int BPF_PROG(mapped_by_exec)
{
	return tg_selected() ? report(tg_current_task()->mm->exe_file, NULL) : 0;
}

// Whether the current system call is an mmap of a file as code. If it is, this fills in its arguments.
static __always_inline bool maps_code(struct pt_regs *regs, __u64 args[6])
{
	if (!tg_syscall_is(tg_syscall_number(regs), __NR_mmap, 192 /* mmap2 */))
		return false;
	tg_syscall_args(regs, args);
	return args[2] & PROT_EXEC && !(args[3] & MAP_ANONYMOUS);
}

static __always_inline struct code_range range_asked_for(const __u64 args[6], __u64 start)
{
	return (struct code_range){
		.start = start,
		.end = start + ((args[1] + page_bytes - 1) & -page_bytes),
		.file_offset = tg_syscall_is_32bit() ? args[5] * MMAP2_UNIT : args[5],
	};
}

static __always_inline void count_if_own(void)
{
	__u32 first = 0;
	__u64 *own = bpf_map_lookup_elem(&own_mappings, &first);

	if (own && tg_process_id(tg_current_task()) == agent_pid)
		++*own;
}

static __always_inline struct last_call *own_last_call(__u64 flags)
{
	return bpf_task_storage_get(&last_calls, bpf_get_current_task_btf(), NULL, flags);
}

// From Linux 6.1 on, a process's mappings are kept in a maple tree. This tracepoint fires when one is written to, so
// the system calls that change no mapping pay nothing. It fires before the write, with the process's mappings locked.
SEC("tp_btf/ma_write")
int BPF_PROG(mapped_in_tree, const char *function, void *state, unsigned long pivot, void *entry)
{
	struct vm_area_struct___watch *area = entry;
	struct task_struct___tg *task = tg_current_task();
	struct last_call *last;
	__u64 args[6];

	if (!maps_code((void *)bpf_task_pt_regs((void *)task), args)) {
		last = own_last_call(0);
		if (last)
			last->file = 0;
		return 0;
	}
	// The kernel has other such trees, and an interrupt may write to one.
	if (!area || BPF_CORE_READ(area, vm_mm) != BPF_CORE_READ(task, mm))
		return 0;
	count_if_own();

	struct file___tg *file = tg_file_of(args[4]);

	if (!file || !tg_selected())
		return 0;

	// With MAP_FIXED, the first areas to be written are what is left of those that the new one replaces.
	struct code_range code = range_asked_for(args, args[0]);

	if (!(args[3] & MAP_FIXED)) {
		code.start = BPF_CORE_READ(area, vm_start);
		code.end = BPF_CORE_READ(area, vm_end);
		code.file_offset = BPF_CORE_READ(area, vm_pgoff) * page_bytes;
	}
	last = own_last_call(BPF_LOCAL_STORAGE_GET_F_CREATE);
	if (last && last->file == (__u64)file && last->start == code.start)
		return 0;
	if (last)
		*last = (struct last_call){ (__u64)file, code.start };
	return report(file, &code);
}

// This serves a kernel on which the hook above is missing or does not fire. It slows every system call on the node.
SEC("tp_btf/sys_exit")
int BPF_PROG(mapped_by_mmap, struct pt_regs *regs, long result)
{
	__u64 args[6];

	if (result < 0 || !maps_code(regs, args) || !tg_selected())
		return 0;

	struct file___tg *file = tg_file_of(args[4]);
	struct code_range code = range_asked_for(args, result);

	return file ? report(file, &code) : 0;
}
