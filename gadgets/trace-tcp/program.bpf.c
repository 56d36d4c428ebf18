// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include "calls.h"
#include "ends.h"
#include <tracegadget/dispatch.h>
#include <tracegadget/iterators.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define BOTH_DIRECTIONS 3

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

// Whether the program has finished with a socket that awaits the peer's FIN. The kernel may keep such a socket for a
// minute: always with MPTCP, and with TCP if the peer's answer arrives just as the call to close ends.
static __always_inline bool is_abandoned(struct sock___tg *socket)
{
	if (tg_is_mptcp(socket))
		return BPF_CORE_READ((struct sock___tcp *)socket, sk_shutdown) == BOTH_DIRECTIONS;
	return !BPF_CORE_READ(socket, sk_socket);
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
	if (is_closed || (new == TG_TCP_STATE_FIN_WAIT2 && is_abandoned(socket)))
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

TG_SYSCALL_EXIT(call_returned, TG_CLAIMING_CALLS, struct pt_regs *regs, long result)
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
