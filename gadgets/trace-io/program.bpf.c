// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reads the data when the call returns, which is when its true length is known.
#define MAX_DATA_BYTES 16384
#define TG_MAX_APPEND MAX_DATA_BYTES
#define TG_MAX_RECORD (128 + TG_PATH_MAX + MAX_DATA_BYTES)

#include <tracegadget.h>
#include <tracegadget/file.h>
#include <tracegadget/io.h>
#include <tracegadget/path.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define MAX_SEGMENTS 64

TG_LIVE_PARAM(__u32, max_bytes);
TG_LIVE_PARAM(int, only_fd);

struct io_event {
	struct tg_header header;
	struct tg_string path, data;
	__s64 bytes;
	enum tg_direction operation;
	enum tg_file_type type;
	int fd, error;
	bool truncated;
};
TG_EVENT(io_event);

struct segment {
	__u64 start, length;
};

struct gathering {
	struct tg_record *record;
	struct segment *segments;
	__u64 wanted;
};

static long append_segment(__u32 index, struct gathering *gathering)
{
	struct segment segment;

	if (!gathering->wanted || bpf_probe_read_user(&segment, sizeof(segment), gathering->segments + index))
		return 1;

	__u64 length = segment.length < gathering->wanted ? segment.length : gathering->wanted;

	gathering->wanted -= length;
	return tg_append_user_bytes(gathering->record, (void *)segment.start, length).length == TG_UNREADABLE;
}

static __always_inline struct tg_string append_data(struct tg_record *record, enum tg_buffer_form form,
						    __u64 args[6], __u64 wanted)
{
	if (form == TG_FLAT)
		return tg_append_user_bytes(record, (void *)args[1], wanted < args[2] ? wanted : args[2]);

	// In a struct msghdr, the vector and its length follow the name and its length.
	struct segment vector = { args[1], args[2] };

	if (form == TG_MESSAGE)
		bpf_probe_read_user(&vector, sizeof(vector), (struct segment *)args[1] + 1);

	struct gathering gathering = { record, (void *)vector.start, wanted };
	__u32 start = record->size;

	bpf_loop(vector.length < MAX_SEGMENTS ? vector.length : MAX_SEGMENTS, append_segment, &gathering, 0);
	return (struct tg_string){ start, record->size - start };
}

SEC("tp_btf/sys_exit")
int BPF_PROG(io_returned, struct pt_regs *regs, long result)
{
	struct tg_io_call call = tg_io_call_of(tg_native_syscall(regs));
	__u64 args[6];

	if (call.direction == TG_NOT_IO || !tg_selected())
		return 0;
	tg_syscall_args(regs, args);
	if (only_fd >= 0 && only_fd != (int)args[0])
		return 0;

	struct tg_record *record = tg_record_begin(sizeof(struct io_event));

	if (!record)
		return 0;

	struct io_event *event = (void *)record->bytes;
	struct file___tg *file = tg_file_of(args[0]);
	__u64 limit = max_bytes;

	event->operation = call.direction;
	event->fd = args[0];
	event->type = tg_type_of(file);
	event->error = tg_errno(result);
	event->bytes = result < 0 ? -1 : result;
	event->path = event->type == TG_FILE_TYPE_FILE || event->type == TG_FILE_TYPE_CHARACTER || event->type == TG_FILE_TYPE_BLOCK ?
			      tg_append_path(record, tg_path_of(file)) : TG_NO_STRING;
	event->data = result < 0 ? TG_NO_STRING : append_data(record, call.form, args, result < limit ? result : limit);
	event->truncated = result > 0 && event->data.length != result;
	tg_record_submit(record);
	return 0;
}
