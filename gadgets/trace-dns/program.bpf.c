// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Pairs queries and answers in the system calls that carry them, so each has its process, and TCP
// needs no reassembly.
#include <tracegadget.h>
#include <tracegadget/io.h>

#include "message.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define MAX_BATCH 8
#define TCP_PREFIX_BYTES 2

TG_PARAM(__u16, server_port);
TG_LIVE_PARAM(__u64, timeout_ns);

enum outcome { OUTCOME_ANSWERED, OUTCOME_UNANSWERED, OUTCOME_PENDING };

struct query {
	struct tg_header header;
	struct tg_ip server;
	__s64 latency_ns;
	enum outcome outcome;
	enum rcode rcode;
	enum record_type type;
	enum tg_protocol protocol;
	int answers, attempts;
	__u32 reported;
	bool truncated;
	char name[NAME_BYTES];
};
TG_EVENT(query);

struct query_key {
	__u64 socket, id;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 8192);
	__type(key, struct query_key);
	__type(value, struct query);
} queries SEC(".maps");

static const struct query blank = { .latency_ns = -1, .rcode = -1, .answers = -1, .attempts = 1 };

// struct msghdr, and with the last member struct mmsghdr.
struct user_message {
	void *address;
	__u64 address_length;
	struct span *vector;
	__u64 vector_length, control, control_length, flags, moved;
};

// The first buffer, or the second where the first holds only TCP's length prefix.
static __always_inline struct span first_buffer(struct span *vector, __u64 count)
{
	struct span buffer = {};

	bpf_probe_read_user(&buffer, sizeof(buffer), vector);
	if (buffer.length == TCP_PREFIX_BYTES && count > 1)
		bpf_probe_read_user(&buffer, sizeof(buffer), vector + 1);
	return buffer;
}

static __always_inline struct span without_prefix(struct span message)
{
	return (struct span){ message.start + TCP_PREFIX_BYTES, message.length - TCP_PREFIX_BYTES };
}

static __always_inline void note_query(struct sock___tg *socket, struct span message, const void *address)
{
	struct tg_endpoint local, server;
	struct dns_header header;

	if (!address || !tg_read_user_endpoint(address, &server))
		tg_read_endpoints(socket, &local, &server);
	if (server.port != server_port || message.length <= sizeof(header) || !read_header(message, &header))
		return;
	if (tg_is_tcp(socket) && bpf_ntohs(header.id) + TCP_PREFIX_BYTES == message.length) {
		message = without_prefix(message);
		read_header(message, &header);
	}
	if (header.flags & (IS_RESPONSE | OPCODE_MASK) || header.questions != 1)
		return;

	struct query_key key = { (__u64)socket, header.id };
	long exists = bpf_map_update_elem(&queries, &key, &blank, BPF_NOEXIST);
	struct query *query = bpf_map_lookup_elem(&queries, &key);

	if (!query) {
		tg_count_lost();
	} else if (exists) {
		query->attempts++;
	} else {
		query->server = server.address;
		query->protocol = BPF_CORE_READ(socket, sk_protocol);
		query->type = read_question(message, query->name);
		// Last, as its time is what lets report_overdue see the query.
		tg_fill_header(&query->header);
	}
}

// An answer and the timeout may come at once, on different CPUs.
static __always_inline bool claim(struct query *query)
{
	return query && query->header.monotonic_ns && !__sync_lock_test_and_set(&query->reported, 1);
}

static __always_inline bool note_answer(struct sock___tg *socket, struct span message)
{
	struct dns_header header;

	if (!read_header(message, &header) || (header.flags & (IS_RESPONSE | OPCODE_MASK)) != IS_RESPONSE || header.questions > 1)
		return false;

	struct query_key key = { (__u64)socket, header.id };
	struct query *query = bpf_map_lookup_elem(&queries, &key);

	if (!claim(query))
		return false;
	query->latency_ns = bpf_ktime_get_ns() - query->header.monotonic_ns;
	query->rcode = header.flags & RCODE_MASK;
	query->answers = header.answers;
	query->truncated = header.flags & IS_TRUNCATED;
	tg_send(query, sizeof(*query));
	bpf_map_delete_elem(&queries, &key);
	return true;
}

struct call {
	struct sock___tg *socket;
	__u64 args[6];
	// How many bytes, or for recvmmsg messages, it has read.
	__u64 result;
	enum tg_direction direction;
	enum tg_buffer_form form;
	bool is_batch;
};

static long note_message(__u32 index, struct call *call)
{
	struct span message = { call->args[1], call->args[2] };
	struct user_message wrapper = { .address = (void *)call->args[4] };

	if (call->form == TG_MESSAGE) {
		void *user = (struct user_message *)call->args[1] + index;

		bpf_probe_read_user(&wrapper, __builtin_offsetof(struct user_message, moved), user);
		if (call->is_batch)
			bpf_probe_read_user(&wrapper.moved, 4, user + __builtin_offsetof(struct user_message, moved));
		message = first_buffer(wrapper.vector, wrapper.vector_length);
	} else if (call->form == TG_VECTOR) {
		message = first_buffer((void *)call->args[1], call->args[2]);
	}
	if (call->direction == TG_WRITE) {
		note_query(call->socket, message, wrapper.address);
		return 0;
	}

	__u64 moved = call->is_batch ? wrapper.moved : call->result;

	message.length = message.length < moved ? message.length : moved;
	if (!note_answer(call->socket, message) && tg_is_tcp(call->socket) && message.length > TCP_PREFIX_BYTES)
		note_answer(call->socket, without_prefix(message));
	return 0;
}

static __always_inline int note_call(struct pt_regs *regs, enum tg_direction direction, long result)
{
	int number = tg_native_syscall(regs);
	struct tg_io_call kind = tg_io_call_of(number);
	bool is_batch = number == (direction == TG_WRITE ? __NR_sendmmsg : __NR_recvmmsg);

	if ((kind.direction != direction && !is_batch) || !tg_selected())
		return 0;

	struct call call = { .result = result, .direction = direction, .form = is_batch ? TG_MESSAGE : kind.form, .is_batch = is_batch };

	tg_syscall_args(regs, call.args);
	call.socket = tg_socket_of(call.args[0]);
	if (number != __NR_sendto)
		call.args[4] = 0;

	__u32 messages = !is_batch ? 1 : direction == TG_WRITE ? call.args[2] : result;

	if (call.socket)
		bpf_loop(messages < MAX_BATCH ? messages : MAX_BATCH, note_message, &call, 0);
	return 0;
}

// At the entry, since another thread may read the answer before this call returns.
SEC("tp_btf/sys_enter")
int BPF_PROG(sending, struct pt_regs *regs)
{
	return note_call(regs, TG_WRITE, 0);
}

SEC("tp_btf/sys_exit")
int BPF_PROG(received, struct pt_regs *regs, long result)
{
	return result > 0 ? note_call(regs, TG_READ, result) : 0;
}

static long report_if_overdue(void *map, struct query_key *key, struct query *query, bool *is_last)
{
	__u64 asked_ns = query->header.monotonic_ns;
	bool overdue = (__s64)(bpf_ktime_get_ns() - asked_ns) >= (__s64)timeout_ns;

	if (!asked_ns || !(overdue || *is_last) || !claim(query))
		return 0;
	query->outcome = overdue ? OUTCOME_UNANSWERED : OUTCOME_PENDING;
	tg_send(query, sizeof(*query));
	bpf_map_delete_elem(&queries, key);
	return 0;
}

SEC("syscall")
int report_overdue(__u64 *last)
{
	bool is_last = *last;

	bpf_for_each_map_elem(&queries, report_if_overdue, &is_last, 0);
	return 0;
}
