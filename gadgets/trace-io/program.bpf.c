// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reads the data when the call returns, which is when its true length is known.
#define MAX_DATA_BYTES 16384
#define TG_MAX_APPEND MAX_DATA_BYTES
#define TG_MAX_RECORD (128 + TG_PATH_MAX + MAX_DATA_BYTES)

#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/path.h>
#include <tracegadget/transfers.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// The kernel's own limit, UIO_MAXIOV.
#define MAX_SEGMENTS 1024

TG_LIVE_PARAM(__u32, max_bytes);
TG_LIVE_PARAM(int, only_fd);

struct io_event {
	struct tg_header header;
	struct tg_string path, data;
	__s64 bytes;
	enum tg_movement operation;
	enum tg_file_type type;
	int fd, error;
	bool truncated;
};
TG_EVENT(io_event);

struct gathering {
	struct tg_record *record;
	__u64 vector, wanted;
	bool is_32bit;
};

static long append_segment(__u32 index, struct gathering *gathering)
{
	if (!gathering->wanted)
		return 1;

	__u64 start = tg_user_word(gathering->vector, 2 * index, gathering->is_32bit);
	__u64 length = tg_user_word(gathering->vector, 2 * index + 1, gathering->is_32bit);

	if (length > gathering->wanted)
		length = gathering->wanted;
	gathering->wanted -= length;
	return length && tg_append_user_bytes(gathering->record, (void *)start, length).length == TG_UNREADABLE;
}

static __always_inline struct tg_string append_data(struct tg_record *record, const struct tg_file_transfer *transfer)
{
	__u64 limit = max_bytes, length = transfer->length;
	__u64 wanted = transfer->result < limit ? transfer->result : limit;

	if (transfer->result < 0 || transfer->form == TG_DATA_NOWHERE)
		return TG_NO_STRING;
	// With MSG_TRUNC, the result is a datagram's whole length, which may exceed the buffer's.
	if (transfer->form == TG_DATA_FLAT)
		return tg_append_user_bytes(record, (void *)transfer->address, wanted < length ? wanted : length);

	struct gathering gathering = { record, transfer->address, wanted, transfer->form == TG_DATA_VECTOR_32BIT };
	__u32 start = record->size;

	bpf_loop(length < MAX_SEGMENTS ? length : MAX_SEGMENTS, append_segment, &gathering, 0);
	return (struct tg_string){ start, record->size - start };
}

static __always_inline bool has_path(enum tg_file_type type)
{
	return type == TG_FILE_TYPE_FILE || type == TG_FILE_TYPE_CHARACTER || type == TG_FILE_TYPE_BLOCK ||
	       type == TG_FILE_TYPE_DIRECTORY;
}

__noinline int tg_on_transfer(struct tg_file_transfer *transfer)
{
	if (!transfer || transfer->movement >= TG_MOVE_SYNC || (only_fd >= 0 && only_fd != transfer->fd))
		return 0;

	struct tg_record *record = tg_record_begin(sizeof(struct io_event));

	if (!record)
		return 0;

	struct io_event *event = (void *)record->bytes;
	struct file___tg *file = transfer->file;

	event->operation = transfer->movement;
	event->fd = transfer->fd;
	event->type = tg_type_of(file);
	event->error = tg_errno(transfer->result);
	event->bytes = transfer->result < 0 ? -1 : transfer->result;
	event->path = has_path(event->type) ? tg_append_path(record, tg_path_of(file)) : TG_NO_STRING;
	event->data = append_data(record, transfer);
	event->truncated = event->bytes > 0 && event->data.length != event->bytes;
	tg_record_submit(record);
	return 0;
}

TG_SYSCALL_EXIT(call_returned, TG_TRANSFER_CALLS, struct pt_regs *regs, long result)
{
	tg_transfers_returned(regs, result);
	return 0;
}

TG_SYSCALL_ENTRY(call_entered, TG_TRANSFER_CALLS, struct pt_regs *regs, long number)
{
	tg_transfers_entered(regs);
	return 0;
}
