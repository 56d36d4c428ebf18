// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// A successful exec is read from the new program's own memory, which is complete and resident.
// A failed one is read from the caller's arguments when the call returns.
#define MAX_ARGS_BYTES (48 * 1024)
#define MAX_ENV_BYTES (16 * 1024)
#define TG_MAX_APPEND (MAX_ARGS_BYTES + 2)
#define TG_MAX_RECORD (128 + 4 * TG_PATH_MAX + MAX_ARGS_BYTES + MAX_ENV_BYTES)

#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/full-path.h>
#include <tracegadget/syscall.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// With this flag execveat only asks whether a file could be executed.
#define AT_EXECVE_CHECK 0x10000
#define AT_EMPTY_PATH 0x1000
// The kernel always repeats a call that ends with this error, and the program never sees it.
#define ERESTARTNOINTR 513

TG_PARAM(bool, with_env);
TG_PARAM(bool, with_failed);

struct exec_event {
	struct tg_header header;
	struct tg_string path;
	struct tg_string filename;
	struct tg_string cwd;
	struct tg_strings args;
	struct tg_strings env;
	__u32 ppid;
	__s32 error;
	bool truncated;
};
TG_EVENT(exec_event);

static __always_inline struct exec_event *event_of(struct tg_record *record)
{
	return (void *)record->bytes;
}

static __always_inline struct tg_record *begin_exec(int error)
{
	struct task_struct___tg *task = tg_current_task();
	struct tg_record *record = tg_record_begin(sizeof(struct exec_event));

	if (!record)
		return NULL;

	struct exec_event *event = event_of(record);

	event->ppid = tg_process_id(task->real_parent);
	event->error = error;
	event->truncated = false;
	event->env.length = TG_UNREADABLE;
	event->cwd = tg_append_path(record, &task->fs->pwd);
	return record;
}

static __always_inline struct tg_strings append_block(struct tg_record *record, __u64 start,
						      __u64 end, __u64 limit)
{
	__u64 length = end - start;

	barrier_var(length);
	if (length > limit) {
		length = limit;
		event_of(record)->truncated = true;
	}

	struct tg_string text = tg_append_user_bytes(record, (void *)start, length);

	return (struct tg_strings){ text.offset, text.length };
}

SEC("tp_btf/sched_process_exec")
int BPF_PROG(exec_succeeded, void *unused_task, int old_pid, struct linux_binprm___tg *program)
{
	if (!tg_selected())
		return 0;

	struct tg_record *record = begin_exec(0);

	if (!record)
		return 0;

	struct exec_event *event = event_of(record);
	struct mm_struct___tg *memory = tg_current_task()->mm;

	event->path = tg_append_path(record, &memory->exe_file->f_path);
	event->filename = tg_append_kernel_string(record, program->filename);
	event->args = append_block(record, memory->arg_start, memory->arg_end, MAX_ARGS_BYTES);
	if (with_env)
		event->env = append_block(record, memory->env_start, memory->env_end, MAX_ENV_BYTES);
	tg_record_submit(record);
	return 0;
}

struct vector_walk {
	struct tg_record *record;
	__u64 vector;
	__u64 end_limit;
	bool narrow;
};

static long append_element(__u32 index, struct vector_walk *walk)
{
	struct tg_record *record = walk->record;
	__u64 string = 0;
	long failed = walk->narrow ? bpf_probe_read_user(&string, 4, (void *)walk->vector + 4 * index) :
				     bpf_probe_read_user(&string, 8, (void *)walk->vector + 8 * index);

	if (!failed && !string)
		return 1;

	// One byte more than there is room for tells a string that fits from one that was cut.
	__u64 size = tg_record_size(record);
	__u64 room = walk->end_limit - size;

	barrier_var(room);
	if (!failed && room <= MAX_ARGS_BYTES) {
		long length = bpf_probe_read_user_str(record->bytes + size, room + 1, (void *)string);

		if (length > 0 && length <= room) {
			record->size += length;
			return 0;
		}
		if (length > 0)
			record->size += room;
	}
	event_of(record)->truncated = true;
	return 1;
}

static __always_inline struct tg_strings append_vector(struct tg_record *record, __u64 vector,
						       __u32 limit)
{
	__u32 start = record->size;
	struct vector_walk walk = { record, vector, start + limit, tg_syscall_is_32bit() };

	if (vector)
		bpf_loop(limit + 1, append_element, &walk, 0);
	return (struct tg_strings){ start, record->size - start };
}

TG_SYSCALL_EXIT(exec_failed, "execve execveat", struct pt_regs *regs, long returned)
{
	if (!with_failed)
		return 0;

	int number = tg_syscall_number(regs);
	bool at = tg_syscall_is(number, __NR_execveat, TG_NR32(358, 387));

	if (!at && !tg_syscall_is(number, __NR_execve, 11))
		return 0;

	long result = tg_syscall_result(regs, returned);

	// Not tg_selected: when a container's first exec fails, the task is still the runtime's.
	if (result >= 0 || result == -ERESTARTNOINTR || !tg_in_scope(tg_current_task()))
		return 0;

	__u64 args[6];

	tg_syscall_args(regs, args);
	if (at && args[4] & AT_EXECVE_CHECK)
		return 0;

	struct tg_record *record = begin_exec(-result);

	if (!record)
		return 0;

	struct exec_event *event = event_of(record);

	event->path = event->filename = tg_append_user_string(record, (void *)(at ? args[1] : args[0]));
	if (at && (int)args[0] != TG_AT_FDCWD)
		event->path = tg_append_full_path(record, args[0], event->filename,
						  args[4] & AT_EMPTY_PATH ? TG_PATH_MAY_BE_EMPTY : 0);
	event->args = append_vector(record, at ? args[2] : args[1], MAX_ARGS_BYTES);
	if (with_env)
		event->env = append_vector(record, at ? args[3] : args[2], MAX_ENV_BYTES);
	tg_record_submit(record);
	return 0;
}
