// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// OpenSSL's reads and writes, taken at their return, when the true length is known.
#define MAX_DATA_BYTES 16384
#define TG_MAX_APPEND MAX_DATA_BYTES
#define TG_MAX_RECORD (128 + MAX_DATA_BYTES)

#include <tracegadget.h>
#include <tracegadget/text.h>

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
	__u64 operation;
};

// A thread may have many calls under way, one for each fiber, and a fiber may return on another thread.
struct call_key {
	__u64 tgid, stack_pointer;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__type(key, struct call_key);
	__type(value, struct call);
} calls SEC(".maps");

static __always_inline struct call_key key_of(struct pt_regs *context)
{
	return (struct call_key){ bpf_get_current_pid_tgid() >> 32, PT_REGS_SP(context) };
}

static __always_inline bool take_call(struct pt_regs *context, struct call *taken)
{
	struct call_key key = key_of(context);
	struct call *call = bpf_map_lookup_elem(&calls, &key);

	// On x86-64 some exits are seen only after the return address has left the stack.
	if (!call) {
		key.stack_pointer -= sizeof(void *);
		call = bpf_map_lookup_elem(&calls, &key);
	}
	if (!call)
		return false;
	*taken = *call;
	bpf_map_delete_elem(&calls, &key);
	return true;
}

static __always_inline int begin(struct pt_regs *context, enum operation operation, __u64 connection, const void *buffer, const __u64 *length)
{
	if (!tg_selected())
		return 0;

	struct call_key key = key_of(context);
	struct call call = { connection, bpf_ktime_get_ns(), buffer, length, operation };

	if (bpf_map_update_elem(&calls, &key, &call, BPF_ANY))
		tg_count_lost();
	return 0;
}

SEC("uprobe")
int BPF_UPROBE(read_entered, __u64 connection, void *buffer)
{
	return begin(ctx, OPERATION_READ, connection, buffer, NULL);
}

SEC("uprobe")
int BPF_UPROBE(write_entered, __u64 connection, void *buffer)
{
	return begin(ctx, OPERATION_WRITE, connection, buffer, NULL);
}

SEC("uprobe")
int BPF_UPROBE(read_ex_entered, __u64 connection, void *buffer, __u64 capacity, __u64 *length)
{
	return begin(ctx, OPERATION_READ, connection, buffer, length);
}

SEC("uprobe")
int BPF_UPROBE(write_ex_entered, __u64 connection, void *buffer, __u64 capacity, __u64 *length)
{
	return begin(ctx, OPERATION_WRITE, connection, buffer, length);
}

SEC("uretprobe")
int BPF_URETPROBE(call_returned, int result)
{
	struct call call;

	if (!take_call(ctx, &call) || result <= 0)
		return 0;

	__u64 duration_ns = bpf_ktime_get_ns() - call.started_ns, bytes = result, limit = max_bytes;

	if (call.length)
		bpf_probe_read_user(&bytes, sizeof(bytes), call.length);

	struct tg_record *record = tg_record_begin(sizeof(struct ssl_event));

	if (!record)
		return 0;

	struct ssl_event *event = (void *)record->bytes;

	event->operation = call.operation;
	event->connection = call.connection;
	event->duration_ns = duration_ns;
	event->bytes = bytes;
	event->data = tg_append_user_bytes(record, call.buffer, bytes < limit ? bytes : limit);
	event->truncated = event->data.length != bytes;
	tg_record_submit(record);
	return 0;
}
