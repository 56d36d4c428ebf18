// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <linux/errno.h>
#include <tracegadget.h>
#include <tracegadget/iterators.h>
#include "payload.h"

// What is known of a connection beside its owner.
struct progress {
	// Its handshake began during the trace, and its connect has been reported.
	bool has_begun, has_connected;
	// MPTCP only: its end has been reported, although the socket has yet to close.
	bool has_ended;
	// MPTCP only: what the subflows that have closed leave behind.
	bool has_closed_subflow;
	int last_subflow_error;
	struct payload of_closed_subflows;
	// MPTCP only: the data that Fast Open put in the SYN, which the socket's own count leaves out.
	__s64 sent_in_syn;
};

#define TG_OWNER_MEMBERS struct progress progress;
#include <tracegadget/tcp-owners.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define UNKNOWN (-1)
#define MSG_FASTOPEN 0x20000000
#define BOTH_DIRECTIONS 3
#define ERESTARTSYS 512

// The values of socket_state, which is the state of a socket's file as connect sees it.
enum { SS_UNCONNECTED = 1, SS_CONNECTING };

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct socket___tcp {
	enum { SS_FREE___tcp } state;
};

struct sock___tcp {
	struct {
		int owned;
	} sk_lock;
	__u8 sk_shutdown;
	struct socket___tcp *sk_socket;
};

#pragma clang attribute pop

enum operation { OPERATION_CONNECT, OPERATION_ACCEPT, OPERATION_CLOSE };

TG_LIVE_PARAM(bool, failed_only);

struct tcp_event {
	struct tg_header header;
	struct tg_ip local_address, peer_address;
	__s64 duration_ns, sent_bytes, received_bytes;
	enum operation operation;
	int error;
	__u16 local_port, peer_port;
};
TG_EVENT(tcp_event);

// The sockets whose failure has been reported, and which a connect call may yet return. The key is the inode's
// number, which the next socket at the same address does not share.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__type(key, __u64);
	__type(value, bool);
} reported_failures SEC(".maps");

static __always_inline __u64 inode_of(struct sock___tg *socket)
{
	return BPF_CORE_READ(socket, sk_socket, file, f_inode, i_ino);
}

static __always_inline int file_state_of(struct sock___tg *socket)
{
	return BPF_CORE_READ((struct sock___tcp *)socket, sk_socket, state);
}

static __always_inline void remember_failure(struct sock___tg *socket)
{
	__u64 inode = inode_of(socket);
	int state = file_state_of(socket);
	bool yes = true;

	if (state == SS_UNCONNECTED || state == SS_CONNECTING)
		bpf_map_update_elem(&reported_failures, &inode, &yes, BPF_ANY);
}

static __always_inline void describe(struct tcp_event *event, struct sock___tg *socket, enum operation operation)
{
	struct tg_endpoint local, peer;

	tg_read_endpoints(socket, &local, &peer);
	__builtin_memset(event, 0, sizeof(*event));
	event->operation = operation;
	event->local_address = local.address;
	event->local_port = local.port;
	event->peer_address = peer.address;
	event->peer_port = peer.port;
	event->duration_ns = event->sent_bytes = event->received_bytes = UNKNOWN;
}

static __always_inline void attribute(struct tcp_event *event, const struct tg_owner *owner)
{
	event->header = owner->header;
	if (owner->opened_ns)
		event->duration_ns = bpf_ktime_get_ns() - owner->opened_ns;
}

// Reports how a handshake ended. `carrier` is the socket itself, or the subflow that made the handshake.
__noinline int report_handshake(__u64 address, __u64 carrier_address, bool has_failed)
{
	struct sock___tg *socket = (void *)address, *carrier = (void *)carrier_address;
	struct tg_owner *owner = tg_owner_of(socket);
	struct tcp_event event;

	if (!owner)
		return 0;
	describe(&event, carrier, OPERATION_CONNECT);
	attribute(&event, owner);
	if (has_failed) {
		int error = BPF_CORE_READ(carrier, sk_err);

		owner->progress.has_ended = true;
		// The call that began the handshake could not send a SYN, and is about to return the reason. Only a
		// subflow can have had an answer this early.
		if (file_state_of(socket) == SS_UNCONNECTED && (carrier == socket || !error))
			return 0;
		// Without an error, the program gave up waiting.
		event.error = error ?: ECANCELED;
		remember_failure(socket);
	} else {
		owner->progress.has_connected = true;
		if (carrier != socket)
			owner->progress.sent_in_syn = tcp_payload(carrier, true).sent;
	}
	if (event.error || !failed_only)
		tg_send(&event, sizeof(event));
	return 0;
}

__noinline int add_payload_of(__u64 subflow, struct payload *total)
{
	struct payload payload = tcp_payload((void *)subflow, false);

	if (total) {
		total->sent += payload.sent;
		total->received += payload.received;
	}
	return 0;
}

static __always_inline struct payload payload_of(struct sock___tg *socket, const struct progress *progress)
{
	if (!tg_is_mptcp(socket))
		return tcp_payload(socket, progress->has_connected);
	if (mptcp_counts_payload())
		return mptcp_payload(socket, progress->sent_in_syn);

	struct payload total = progress->of_closed_subflows;
	struct list_head___tgmp *position = NULL;
	struct sock___tg *subflow;

	for (int i = 0; i < TG_MAX_SUBFLOWS && (subflow = tg_next_subflow(socket, &position)); i++)
		if (!progress->has_closed_subflow || tg_state_of(subflow) != TG_TCP_STATE_CLOSED)
			add_payload_of((__u64)subflow, &total);
	return total;
}

// An MPTCP socket closes before it takes over its subflow's error.
static __always_inline int error_of(struct sock___tg *socket, const struct progress *progress)
{
	int error = BPF_CORE_READ(socket, sk_err) ?: progress->last_subflow_error;

	if (error || progress->has_closed_subflow || !tg_is_mptcp(socket))
		return error;

	// The subflow may have been reset before the connection was accepted.
	struct sock___tg *first = tg_first_subflow(socket);

	return BPF_CORE_READ(first, sk_err);
}

// Reports a connection's end once, even if two CPUs come upon it together. `is_closed` releases the socket.
__noinline int report_end(__u64 address, bool is_closed)
{
	struct sock___tg *socket = (void *)address;
	struct tg_owner *owner = tg_owner_of(socket);
	struct tcp_event event;

	if (!owner)
		return 0;

	struct progress progress = owner->progress;
	struct payload payload = payload_of(socket, &progress);

	describe(&event, socket, OPERATION_CLOSE);
	attribute(&event, owner);
	owner->progress.has_ended |= !is_closed;
	if ((is_closed && !tg_release(socket)) || progress.has_ended)
		return 0;
	// The kernel skipped the hook at the handshake's end, so how that went is unknown.
	if (progress.has_begun && !progress.has_connected)
		tg_count_lost();
	event.error = error_of(socket, &progress);
	event.sent_bytes = payload.sent;
	event.received_bytes = payload.received;
	if (event.error)
		remember_failure(socket);
	if (event.error || !failed_only)
		tg_send(&event, sizeof(event));
	return 0;
}

__noinline int note_closed_subflow(__u64 address, __u64 subflow_address)
{
	struct sock___tg *socket = (void *)address, *closing = (void *)subflow_address, *subflow;
	struct tg_owner *owner = tg_owner_of(socket);
	struct list_head___tgmp *position = NULL;

	if (!owner)
		return 0;
	if (!mptcp_counts_payload())
		add_payload_of(subflow_address, &owner->progress.of_closed_subflows);
	owner->progress.has_closed_subflow = true;
	// A subflow's failure is the connection's only if no other is left to carry on.
	for (int i = 0; i < TG_MAX_SUBFLOWS && (subflow = tg_next_subflow(socket, &position)); i++)
		if (subflow != closing && tg_state_of(subflow) != TG_TCP_STATE_CLOSED)
			return 0;
	owner->progress.last_subflow_error = BPF_CORE_READ(closing, sk_err);
	return 0;
}

static __always_inline void follow_subflow(struct sock___tg *socket, struct sock___tg *subflow, int old, int new)
{
	struct tg_owner *owner = tg_owner_of(socket);

	if (!owner || owner->progress.has_ended)
		return;
	if (old == TG_TCP_STATE_SYN_SENT && subflow == tg_first_subflow(socket))
		report_handshake((__u64)socket, (__u64)subflow, new == TG_TCP_STATE_CLOSED);
	else if (new == TG_TCP_STATE_CLOSED)
		note_closed_subflow((__u64)socket, (__u64)subflow);
}

// Claims a connection for the current task. The large functions here are global, which keeps their variables off
// the stack of their callers.
__noinline int claim(__u64 address, __u64 opened_ns)
{
	tg_claim((void *)address, opened_ns);
	return 0;
}

// A socket begins a connection, or is born of a listener.
static __always_inline void follow_beginning(struct sock___tg *socket, int new)
{
	// An owner at this address means that the end of an earlier connection was missed.
	if (tg_owner_of(socket) && tg_release(socket))
		tg_count_lost();
	if (new != TG_TCP_STATE_SYN_SENT || !tg_selected() || !tg_is_tcp(socket) || tg_mptcp_parent(socket))
		return;
	claim((__u64)socket, bpf_ktime_get_ns());

	struct tg_owner *owner = tg_owner_of(socket);

	if (owner)
		owner->progress.has_begun = true;
}

// Whether a selected task is closing a connection of its own. An interrupt never has the socket's lock.
static __always_inline bool is_closed_by_selected(struct sock___tg *socket, int old, int new)
{
	bool was_open = old == TG_TCP_STATE_ESTABLISHED || old == TG_TCP_STATE_CLOSE_WAIT;

	return was_open && new != TG_TCP_STATE_CLOSE_WAIT && tg_selected() && tg_is_tcp(socket) &&
	       BPF_CORE_READ((struct sock___tcp *)socket, sk_lock.owned) && !BPF_CORE_READ(socket, sk_err) &&
	       BPF_CORE_READ(socket, sk_socket, file);
}

SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(state_changed, struct sock___tg *changed, int old, int new)
{
	struct sock___tg *socket = (void *)tg_address_of(changed);
	bool is_closed = new == TG_TCP_STATE_CLOSED;

	if (old == TG_TCP_STATE_CLOSED || old == TG_TCP_STATE_LISTENING) {
		if (!is_closed)
			follow_beginning(socket, new);
		return 0;
	}
	if (old != TG_TCP_STATE_SYN_SENT && (new == TG_TCP_STATE_ESTABLISHED || new == TG_TCP_STATE_CLOSE_WAIT))
		return 0;

	struct tg_owner *owner = tg_owner_of(socket);

	if (!owner) {
		struct sock___tg *parent = tg_mptcp_parent(socket);

		if (parent) {
			follow_subflow(parent, socket, old, new);
		} else if (is_closed_by_selected(socket, old, new)) {
			claim((__u64)socket, 0);
			if (is_closed)
				report_end((__u64)socket, true);
		}
		return 0;
	}
	// An MPTCP socket's handshake is reported by its subflow, unless the program gives up first.
	if (old == TG_TCP_STATE_SYN_SENT && !owner->progress.has_connected && !owner->progress.has_ended &&
	    (is_closed || !tg_is_mptcp(socket)))
		report_handshake((__u64)socket, (__u64)socket, is_closed);
	// TCP closes a socket that only awaits the peer's FIN, whereas MPTCP would keep it for up to a minute.
	if (is_closed || (new == TG_TCP_STATE_FIN_WAIT2 && tg_is_mptcp(socket) &&
			  BPF_CORE_READ((struct sock___tcp *)socket, sk_shutdown) == BOTH_DIRECTIONS))
		report_end((__u64)socket, is_closed);
	return 0;
}

// The kernel skips a program that an interrupt would run within itself. A close that is missed so is caught here.
SEC("tp_btf/tcp_destroy_sock")
int BPF_PROG(socket_destroyed, struct sock___tg *socket)
{
	if (tg_owner_of(socket))
		report_end(tg_address_of(socket), true);
	return 0;
}

// Whether an error is about the call or about an earlier handshake, and not about a new attempt to connect.
static __always_inline bool is_no_attempt(int error)
{
	return !error || error == EINPROGRESS || error == EALREADY || error == EISCONN || error == EINTR ||
	       error == ERESTARTSYS || error == ECONNABORTED || error == EPIPE;
}

// Reports a call that failed to connect before it sent a packet.
__noinline int report_failed_call(int fd, __u64 address, int error)
{
	struct sock___tg *socket = tg_socket_of(fd);
	struct tg_endpoint peer;
	struct tcp_event event;

	if (!tg_is_tcp(socket) || file_state_of(socket) != SS_UNCONNECTED)
		return 0;

	__u64 inode = inode_of(socket);

	if (!bpf_map_delete_elem(&reported_failures, &inode) || is_no_attempt(error) ||
	    !tg_read_user_endpoint((void *)address, &peer))
		return 0;
	describe(&event, socket, OPERATION_CONNECT);
	event.peer_address = peer.address;
	event.peer_port = peer.port;
	event.error = error;
	tg_submit(&event, sizeof(event));
	return 0;
}

// With MSG_FASTOPEN, a call that sends also connects.
static __always_inline void report_failed_fast_open(struct pt_regs *regs, int error)
{
	int number = tg_native_syscall(regs);
	__u64 args[6], address = 0;

	if (number != __NR_sendto && number != __NR_sendmsg && number != __NR_sendmmsg)
		return;
	tg_syscall_args(regs, args);
	if (!((number == __NR_sendmsg ? args[2] : args[3]) & MSG_FASTOPEN) || !tg_selected())
		return;
	// The address is the first member of struct msghdr.
	if (number != __NR_sendto)
		bpf_probe_read_user(&address, sizeof(address), (void *)args[1]);
	report_failed_call(args[0], number == __NR_sendto ? args[4] : address, error);
}

__noinline int report_accept(int listener, int fd)
{
	struct sock___tg *socket = tg_socket_of(fd);
	struct tcp_event event;

	if (!tg_is_tcp(socket)) {
		// Another thread has closed the descriptor already.
		if (tg_is_tcp(tg_socket_of(listener)))
			tg_count_lost();
		return 0;
	}
	describe(&event, socket, OPERATION_ACCEPT);
	if (!failed_only)
		tg_submit(&event, sizeof(event));
	return 1;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(call_returned, struct pt_regs *regs, long result)
{
	enum tg_socket_call call = tg_socket_call_of(regs);

	if (call == TG_NO_SOCKET_CALL) {
		if (result < 0)
			report_failed_fast_open(regs, tg_errno(result));
		else
			tg_claim_used(regs, result);
		return 0;
	}
	if (!tg_selected())
		return 0;

	struct tg_socket_args args = tg_socket_args_of(regs);

	result = tg_syscall_result(regs, result);
	if (call == TG_SOCKET_CONNECT)
		report_failed_call(args.fd, (__u64)args.address, tg_errno(result));
	if (call != TG_SOCKET_ACCEPT || result < 0 || !report_accept(args.fd, result))
		return 0;

	struct sock___tg *socket = tg_socket_of(result);

	if (!socket)
		return 0;
	claim((__u64)socket, bpf_ktime_get_ns());
	// A connection that was reset while it waited is still handed out by accept.
	if (tg_state_of(socket) == TG_TCP_STATE_CLOSED)
		report_end((__u64)socket, true);
	return 0;
}

SEC("iter/task_file")
int claim_existing(struct bpf_iter__task_file___tg *context)
{
	struct task_struct___tg *task = context->task;
	struct sock___tg *socket = task && tg_in_scope(task) ? tg_socket_in(context->file) : NULL;

	if (tg_is_tcp(socket) && tg_state_of(socket) != TG_TCP_STATE_LISTENING)
		tg_claim_for(task, socket);
	return 0;
}
