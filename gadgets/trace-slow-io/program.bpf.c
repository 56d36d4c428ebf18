// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#define TG_MAX_RECORD (128 + TG_PATH_MAX)
#define TG_TIME_TRANSFERS

#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/path.h>
#include <tracegadget/transfers.h>
#include "mapped-path.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define MS_SYNC 4

enum operation { READ = TG_MOVE_READ, WRITE = TG_MOVE_WRITE, SYNC = TG_MOVE_SYNC, ALLOCATE = TG_MOVE_ALLOCATE, OPEN };

// The calls that work on no descriptor, and so are not known to transfers.h.
enum call { OTHER, OPEN_PATH, OPEN_AT, OPEN_HANDLE, SYNC_MAPPING, SYNC_ALL };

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

// Returns NULL if the call was quick, or began before the trace.
static __always_inline struct tg_record *begin_if_slow(enum operation operation, __u64 since_ns, long result)
{
	__u64 duration_ns = bpf_ktime_get_ns() - since_ns;

	if (!since_ns || duration_ns < min_duration_ns)
		return NULL;

	struct tg_record *record = tg_record_begin(sizeof(struct slow_event));

	if (!record)
		return NULL;

	struct slow_event *event = (void *)record->bytes;

	event->operation = operation;
	event->duration_ns = duration_ns;
	event->error = tg_errno(result);
	event->bytes = result >= 0 && operation <= WRITE ? result : -1;
	event->path = TG_NO_STRING;
	return record;
}

static __always_inline bool is_storage(struct file___tg *file)
{
	enum tg_file_type type = tg_type_of(file);

	return type == TG_FILE_TYPE_FILE || type == TG_FILE_TYPE_BLOCK;
}

__noinline int tg_on_transfer(struct tg_file_transfer *transfer)
{
	if (!transfer)
		return 0;

	struct file___tg *file = transfer->file;
	struct tg_record *record = begin_if_slow((enum operation)transfer->movement, transfer->started_ns, transfer->result);

	if (!record)
		return 0;
	// Waiting on a socket, pipe or terminal is not slow storage. An AIO request may have outlived its descriptor.
	if (transfer->movement < TG_MOVE_SYNC && (file ? !is_storage(file) : transfer->result <= 0)) {
		tg_record_discard(record);
		return 0;
	}
	if (file)
		((struct slow_event *)record->bytes)->path = tg_append_path(record, tg_path_of(file));
	tg_record_submit(record);
	return 0;
}

#define OWN_CALLS " open creat openat openat2 open_by_handle_at msync sync "

static __always_inline enum call call_of(struct pt_regs *regs)
{
	int number = tg_syscall_number(regs);

	if (tg_syscall_is(number, __NR_open, 5) || tg_syscall_is(number, __NR_creat, 8))
		return OPEN_PATH;
	if (tg_syscall_is(number, __NR_openat, TG_NR32(295, 322)) || number == __NR_openat2)
		return OPEN_AT;
	if (tg_syscall_is(number, __NR_open_by_handle_at, TG_NR32(342, 371)))
		return OPEN_HANDLE;
	if (tg_syscall_is(number, __NR_msync, 144))
		return SYNC_MAPPING;
	return tg_syscall_is(number, __NR_sync, 36) ? SYNC_ALL : OTHER;
}

// This function is global so that the verifier checks it only once.
__noinline int report_call(enum call call, __u64 first, __u64 second, __u64 since_ns, long result)
{
	struct tg_record *record = begin_if_slow(call >= SYNC_MAPPING ? SYNC : OPEN, since_ns, result);

	if (!record)
		return 0;

	struct slow_event *event = (void *)record->bytes;
	struct file___tg *opened = call < SYNC_MAPPING ? tg_file_of(result) : NULL;
	struct path___tg *path = opened ? tg_path_of(opened) : call == SYNC_MAPPING ? path_mapped_at(first) : NULL;

	if (path)
		event->path = tg_append_path(record, path);
	else if (call <= OPEN_AT)
		event->path = tg_append_user_string(record, (void *)(call == OPEN_PATH ? first : second));
	tg_record_submit(record);
	return 0;
}

// The programs are attached in this order, so no call is noted whose return could be missed.

TG_SYSCALL_EXIT(call_returned, TG_TRANSFER_CALLS OWN_CALLS, struct pt_regs *regs, long result)
{
	enum call call = call_of(regs);

	if (call == OTHER) {
		tg_transfers_returned(regs, result);
		return 0;
	}

	__u64 *start = tg_existing_state(&started_ns), args[6];

	if (!start || !*start)
		return 0;
	tg_syscall_args(regs, args);
	// Without MS_SYNC, msync writes nothing.
	if (call != SYNC_MAPPING || args[2] & MS_SYNC)
		report_call(call, args[0], args[1], *start, result);
	*start = 0;
	return 0;
}

TG_SYSCALL_ENTRY(call_entered, TG_TRANSFER_CALLS OWN_CALLS, struct pt_regs *regs, long number)
{
	if (call_of(regs) == OTHER) {
		tg_transfers_entered(regs);
		return 0;
	}

	__u64 *start = tg_selected_state(&started_ns);

	if (start)
		*start = bpf_ktime_get_ns();
	return 0;
}
