// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#define TG_MAX_RECORD (128 + TG_PATH_MAX)

#include <tracegadget.h>
#include <tracegadget/file.h>
#include <tracegadget/io.h>
#include <tracegadget/path.h>
#include <tracegadget/thread-state.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum operation { NONE = TG_NOT_IO, READ = TG_READ, WRITE = TG_WRITE, OPEN, SYNC };

TG_LIVE_PARAM(__u64, min_duration_ns);

struct slow_event {
	struct tg_header header;
	struct tg_string path;
	__u64 duration_ns;
	__s64 bytes;
	enum operation operation;
	int error;
};
TG_EVENT(slow_event);

TG_THREAD_STATE(started_ns, __u64);

static __always_inline enum operation operation_of(struct pt_regs *regs)
{
	int number = tg_native_syscall(regs);

	if (number == __NR_fsync || number == __NR_fdatasync)
		return SYNC;
	if (number == __NR_openat || number == __NR_openat2 || number == __NR_open)
		return OPEN;
	return (enum operation)tg_io_call_of(number).direction;
}

SEC("tp_btf/sys_enter")
int BPF_PROG(call_entered, struct pt_regs *regs)
{
	__u64 *start = operation_of(regs) == NONE ? NULL : tg_selected_state(&started_ns);

	if (start)
		*start = bpf_ktime_get_ns();
	return 0;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(call_returned, struct pt_regs *regs, long result)
{
	enum operation operation = operation_of(regs);
	__u64 *start = operation == NONE ? NULL : tg_existing_state(&started_ns);

	if (!start || !*start)
		return 0;

	__u64 duration_ns = bpf_ktime_get_ns() - *start, args[6];

	*start = 0;
	if (duration_ns < min_duration_ns)
		return 0;
	tg_syscall_args(regs, args);

	struct file___tg *file = tg_file_of(operation == OPEN ? result : args[0]);

	// Waiting on a socket, pipe or terminal is not slow storage.
	if ((operation == READ || operation == WRITE) && tg_type_of(file) != TG_FILE_TYPE_FILE && tg_type_of(file) != TG_FILE_TYPE_BLOCK)
		return 0;

	struct tg_record *record = tg_record_begin(sizeof(struct slow_event));

	if (!record)
		return 0;

	struct slow_event *event = (void *)record->bytes;
	__u64 asked = tg_syscall_number(regs) == __NR_open ? args[0] : args[1];

	event->operation = operation;
	event->duration_ns = duration_ns;
	event->error = tg_errno(result);
	event->bytes = result >= 0 && operation <= WRITE ? result : -1;
	if (file)
		event->path = tg_append_path(record, tg_path_of(file));
	else
		event->path = operation == OPEN ? tg_append_user_string(record, (void *)asked) : TG_NO_STRING;
	tg_record_submit(record);
	return 0;
}
