// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// OpenSSL's reads and writes, taken at their return, when the true length is known.
#define MAX_DATA_BYTES 16384
#define TG_MAX_APPEND MAX_DATA_BYTES
#define TG_MAX_RECORD (128 + MAX_DATA_BYTES)

#include <tracegadget.h>
#include <tracegadget/text.h>
#include <tracegadget/thread-state.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum operation { OPERATION_READ, OPERATION_WRITE };

TG_LIVE_PARAM(__u32, max_bytes);

struct ssl_event {
	struct tg_header header;
	struct tg_string data;
	__u64 connection, bytes, duration_ns;
	enum operation operation;
	bool truncated;
};
TG_EVENT(ssl_event);

struct call {
	__u64 connection, started_ns;
	const void *buffer;
	// Where the _ex functions put the length. The others return it.
	const __u64 *length;
	enum operation operation;
};

TG_THREAD_STATE(calls, struct call);

static __always_inline int begin(enum operation operation, __u64 connection, const void *buffer, const __u64 *length)
{
	struct call *call = tg_selected_state(&calls);

	if (call)
		*call = (struct call){ connection, bpf_ktime_get_ns(), buffer, length, operation };
	return 0;
}

SEC("uprobe")
int BPF_UPROBE(read_entered, __u64 connection, void *buffer)
{
	return begin(OPERATION_READ, connection, buffer, NULL);
}

SEC("uprobe")
int BPF_UPROBE(write_entered, __u64 connection, void *buffer)
{
	return begin(OPERATION_WRITE, connection, buffer, NULL);
}

SEC("uprobe")
int BPF_UPROBE(read_ex_entered, __u64 connection, void *buffer, __u64 capacity, __u64 *length)
{
	return begin(OPERATION_READ, connection, buffer, length);
}

SEC("uprobe")
int BPF_UPROBE(write_ex_entered, __u64 connection, void *buffer, __u64 capacity, __u64 *length)
{
	return begin(OPERATION_WRITE, connection, buffer, length);
}

SEC("uretprobe")
int BPF_URETPROBE(call_returned, int result)
{
	struct call *call = tg_existing_state(&calls);

	if (!call || !call->started_ns)
		return 0;

	__u64 duration_ns = bpf_ktime_get_ns() - call->started_ns, bytes = result, limit = max_bytes;

	call->started_ns = 0;
	if (result <= 0)
		return 0;
	if (call->length)
		bpf_probe_read_user(&bytes, sizeof(bytes), call->length);

	struct tg_record *record = tg_record_begin(sizeof(struct ssl_event));

	if (!record)
		return 0;

	struct ssl_event *event = (void *)record->bytes;

	event->operation = call->operation;
	event->connection = call->connection;
	event->duration_ns = duration_ns;
	event->bytes = bytes;
	event->data = tg_append_user_bytes(record, call->buffer, bytes < limit ? bytes : limit);
	event->truncated = event->data.length != bytes;
	tg_record_submit(record);
	return 0;
}
