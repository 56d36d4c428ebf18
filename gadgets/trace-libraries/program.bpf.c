// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports a file when it becomes code in a process: by an exec, by mmap, or by a later mprotect.
#define TG_MAX_RECORD (128 + TG_PATH_MAX)

#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/file.h>
#include <tracegadget/path.h>
#include <tracegadget/syscall.h>

#include "mappings.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define PROT_EXEC 0x4
#define MAP_FIXED 0x10
#define MAP_ANONYMOUS 0x20
// How many mappings of one mprotect call are examined.
#define MAX_MAPPINGS 256

enum kind { KIND_EXECUTABLE, KIND_LIBRARY };

struct library_event {
	struct tg_header header;
	struct tg_string path;
	enum kind kind;
};
TG_EVENT(library_event);

// A file in one program run by one process.
struct use {
	__u64 process, execs, start_time, dentry, inode;
};

// The part of the file that was last made code.
struct segment {
	__u64 file, offset;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 8192);
	__type(key, struct use);
	__type(value, struct segment);
} reported SEC(".maps");

enum cause {
	// The file is reported in any case.
	NEW_MAPPING,
	// A loader puts each segment at a fixed address, so this may be a further segment of the last load.
	FIXED_MAPPING,
	// Code that is patched is made executable again each time.
	PROTECTION,
};

// This function is global so that the verifier checks it only once.
__noinline int report(__u64 file, __u64 offset, enum cause cause, enum kind kind)
{
	struct task_struct___tg *task = tg_current_task();
	struct task_struct___mappings *leader = (void *)task->group_leader;
	struct path___tg *path = visible_path((void *)file);
	struct dentry___mappings *dentry = (void *)BPF_CORE_READ(path, dentry);
	struct use use = { task->tgid, task->self_exec_id, leader->start_time, (__u64)dentry, BPF_CORE_READ(dentry, d_inode, i_ino) };
	struct segment segment = { file, offset }, *last = bpf_map_lookup_elem(&reported, &use);

	if (last && (cause == PROTECTION || (cause == FIXED_MAPPING && last->file == file && last->offset < offset)))
		return 0;
	bpf_map_update_elem(&reported, &use, &segment, BPF_ANY);

	struct tg_record *record = tg_record_begin(sizeof(struct library_event));

	if (!record)
		return 0;

	struct library_event *event = (void *)record->bytes;

	event->kind = kind;
	event->path = tg_append_path(record, path);
	tg_record_submit(record);
	return 0;
}

SEC("tp_btf/sched_process_exec")
int BPF_PROG(program_started)
{
	if (!tg_selected())
		return 0;

	struct task_struct___tg *task = tg_current_task();
	struct mm_struct___mappings *memory = (void *)BPF_CORE_READ(task, mm);
	struct pt_regs *regs = (void *)bpf_task_pt_regs((void *)task);
	__u64 entry = PT_REGS_IP(regs);
	struct mapping loader = {};

	report((__u64)BPF_CORE_READ(task, mm, exe_file), 0, NEW_MAPPING, KIND_EXECUTABLE);
	// The kernel maps the dynamic loader itself, and starts the process there. With musl, that is the C library.
	if (entry >= BPF_CORE_READ(memory, start_code) && entry < BPF_CORE_READ(memory, end_code))
		return 0;
	if (find_mapping(entry, &loader) && loader.file)
		report(loader.file, 0, NEW_MAPPING, KIND_LIBRARY);
	return 0;
}

struct range {
	__u64 start, end;
};

static long report_next_mapping(__u32 index, struct range *range)
{
	struct mapping mapping = {};

	if (range->start >= range->end || !find_mapping(range->start, &mapping))
		return 1;
	if (is_real_file((void *)mapping.file))
		report(mapping.file, -1, PROTECTION, KIND_LIBRARY);
	range->start = mapping.end;
	if (index == MAX_MAPPINGS - 1 && range->start < range->end)
		tg_count_lost();
	return 0;
}

TG_SYSCALL_EXIT(file_mapped, "mmap mmap2 mprotect pkey_mprotect", struct pt_regs *regs, long result)
{
	int number = tg_syscall_number(regs);
	bool maps = tg_syscall_is(number, __NR_mmap, 192 /* mmap2 */);
	__u64 args[6];

	if (!maps && !tg_syscall_is(number, __NR_mprotect, 125) && !tg_syscall_is(number, __NR_pkey_mprotect, TG_NR32(380, 394)))
		return 0;
	tg_syscall_args(regs, args);
	if (!(args[2] & PROT_EXEC) || (maps && args[3] & MAP_ANONYMOUS) || tg_errno(tg_syscall_result(regs, result)))
		return 0;
	if (!tg_selected())
		return 0;
	if (!maps) {
		struct range range = { args[0], args[0] + args[1] };

		bpf_loop(MAX_MAPPINGS, report_next_mapping, &range, 0);
		return 0;
	}

	struct file___tg *file = tg_file_of(args[4]);

	if (is_real_file(file))
		report((__u64)file, args[5], args[3] & MAP_FIXED ? FIXED_MAPPING : NEW_MAPPING, KIND_LIBRARY);
	return 0;
}
