// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Pairs queries and answers in the system calls that carry them, so each has its process, and TCP's bytes
// are already in order.
#include <asm-generic/errno.h>
#include <tracegadget.h>
#include <tracegadget/dispatch.h>

#include "walk.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// The kernel's own codes for a call that a signal interrupted start here.
#define ERESTARTSYS 512

struct stream_key {
	struct tg_socket_id socket;
	__u64 is_received;
};

// The TCP streams that a call has left in the middle of a message. Those of closed sockets age out.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 4096);
	__type(key, struct stream_key);
	__type(value, struct parser);
} streams SEC(".maps");

static __always_inline bool is_udp(struct sock___tg *socket)
{
	return socket && BPF_CORE_READ(socket, sk_protocol) == TG_PROTOCOL_UDP &&
	       BPF_CORE_READ(socket, sk_type) == TG_SOCKET_TYPE_DATAGRAM;
}

// Prepares the thread's call for a walk. Returns false if the call's socket cannot carry DNS.
__noinline int begin_call(int fd, __u32 flags, int is_received)
{
	struct sock___tg *socket = tg_socket_of(fd);
	bool is_stream = tg_is_tcp(socket);
	struct tg_endpoint local, peer;

	if (!is_stream && !is_udp(socket))
		return false;
	tg_read_endpoints(socket, &local, &peer);
	if (is_stream && peer.port != server_port && (peer.port || !(flags & TG_MSG_FASTOPEN)))
		return false;

	struct call *call = bpf_task_storage_get(&calls, bpf_get_current_task_btf(), NULL, BPF_LOCAL_STORAGE_GET_F_CREATE);
	struct stream_key key = { tg_socket_id_of(socket), is_received };

	if (!call) {
		tg_count_lost();
		return false;
	}
	call->key.exchange.socket = key.socket;
	call->peer = peer;
	call->is_stream = is_stream;

	struct parser *resumed = call->is_stream ? bpf_map_lookup_elem(&streams, &key) : NULL;

	call->resumes = resumed;
	if (resumed)
		bpf_probe_read_kernel(&call->resumed, sizeof(call->resumed), resumed);
	return true;
}

// Whether the start of a message shows that it is not what this direction carries. The usual cause is a trace
// that began in the middle of a message, so that the wrong bytes were taken for a length.
static __always_inline bool is_out_of_step(struct call *call)
{
	struct parser *parser = &call->parser;
	bool is_response = parser->flags & IS_RESPONSE;

	if (parser->part <= PART_HEADER)
		return false;
	if (parser->is_malformed || parser->questions_left > 1 || is_response != (call->pass == PASS_RECEIVED))
		return true;
	return !is_response && parser->part == PART_REST && !parser->question;
}

// Walks the bytes that a call moved, and keeps a TCP stream's place for the next call. A stream that has lost
// its place starts afresh, since most calls begin with a message.
static __always_inline void walk_moved(struct call *call, enum pass pass, struct tg_payload *payload, long result)
{
	tg_limit_payload(payload, result);

	bool is_whole = walk(call, pass, payload);
	struct stream_key key = { call->key.exchange.socket, pass == PASS_RECEIVED };
	bool is_between_messages = call->parser.part == PART_PREFIX && !call->parser.have;

	if (!call->is_stream)
		return;
	if (is_whole && !is_between_messages) {
		if (!is_out_of_step(call) && !bpf_map_update_elem(&streams, &key, &call->parser, BPF_ANY))
			return;
		tg_count_lost();
	}
	if (call->resumes)
		bpf_map_delete_elem(&streams, &key);
}

// Returns the error that kept a call from sending, or 0 if the program need only try again.
static __always_inline int refusal_in(long result)
{
	int error = tg_errno(result);

	return error == EAGAIN || error == EINTR || error == EINPROGRESS || error >= ERESTARTSYS ? 0 : error;
}

// Corrects what the entry assumed, now that it is known how much the call sent.
static __always_inline void finish_sending(struct pt_regs *regs, enum tg_payload_form form, long result)
{
	struct call *call = tg_existing_state(&calls);

	if (!call || !call->is_sending)
		return;
	call->is_sending = false;

	struct tg_payload payload = tg_payload_of(regs, form);

	// While the trace starts, an entry may be seen without its exit.
	if (payload.fd != call->payload.fd)
		return;
	call->found = 0;
	if (result > 0)
		walk_moved(call, PASS_SENT, &payload, result);
	if (call->found >= call->offered)
		return;
	call->sent = call->found;
	call->error = refusal_in(result);
	payload = tg_payload_of(regs, form);
	walk(call, PASS_UNSENT, &payload);
}

static __always_inline void finish_receiving(struct pt_regs *regs, enum tg_payload_form form, long result)
{
	struct tg_payload payload = tg_payload_of(regs, form);

	// With these flags, a call takes nothing from the socket's ordinary data.
	if (payload.flags & (TG_MSG_PEEK | TG_MSG_OOB | TG_MSG_ERRQUEUE) || !begin_call(payload.fd, 0, true))
		return;

	struct call *call = tg_existing_state(&calls);

	if (call)
		walk_moved(call, PASS_RECEIVED, &payload, result);
}

TG_SYSCALL_EXIT(returned, TG_SENDING_CALLS TG_RECEIVING_CALLS, struct pt_regs *regs, long result)
{
	int number = tg_native_syscall(regs);
	enum tg_payload_form sent = tg_sending_form(number), received = tg_receiving_form(number);

	// Only a selected thread has a call, so a send needs no other check.
	if (sent)
		finish_sending(regs, sent, result);
	else if (received && result > 0 && tg_selected())
		finish_receiving(regs, received, result);
	return 0;
}

// Queries are noted at the entry, since another thread may read the answer before the call returns. This program
// is attached after the one above, so that no query is noted whose answer could be missed.
TG_SYSCALL_ENTRY(sending, TG_SENDING_CALLS, struct pt_regs *regs, long number)
{
	enum tg_payload_form form = tg_sending_form(tg_native_syscall(regs));

	if (!form || !tg_selected())
		return 0;

	struct tg_payload payload = tg_payload_of(regs, form);
	struct call *call = begin_call(payload.fd, payload.flags, false) ? tg_existing_state(&calls) : NULL;

	if (call) {
		walk(call, PASS_OFFERED, &payload);
		call->offered = call->found;
		call->is_sending = true;
	}
	return 0;
}

// A program need not read its socket's error: glibc closes the socket as soon as poll reports one.
SEC("tp_btf/inet_sk_error_report")
int BPF_PROG(socket_failed, struct sock___tg *socket)
{
	struct tg_socket_id id = tg_socket_id_of(socket);
	struct socket_error *failure = bpf_map_lookup_elem(&socket_errors, &id);
	int error = BPF_CORE_READ(socket, sk_err);

	if (failure && error)
		*failure = (struct socket_error){ bpf_ktime_get_ns(), error };
	return 0;
}

SEC("syscall")
int report_overdue(__u64 *last)
{
	// A query that is sent from now on cannot be overdue before a whole timeout has passed.
	struct sweep sweep = { .is_last = *last, .next_due_in_ns = timeout_ns };

	bpf_for_each_map_elem(&queries, report_if_overdue, &sweep, 0);
	return tg_rest_for(sweep.next_due_in_ns);
}
