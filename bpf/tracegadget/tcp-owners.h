// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Tracks which process owns each TCP connection. Much of TCP runs in interrupts, where the current task is
// unrelated to the connection. So a selected task claims a connection when it connects, accepts or uses it.
// A Multipath TCP connection is claimed by its MPTCP socket, not by its subflows.
#pragma once

#include "events.h"
#include "io.h"
#include "mptcp.h"
#include "socket-calls.h"

// A gadget may define this as more members of struct tg_owner. They start as zeros.
#ifndef TG_OWNER_MEMBERS
#define TG_OWNER_MEMBERS
#endif

struct tg_owner {
	struct tg_header header;
	// When the connection was opened; 0 if that was before the trace.
	__u64 opened_ns;
	TG_OWNER_MEMBERS
};

// The owners, keyed by the kernel address of the socket. Only selected connections have an entry, and only
// until they close.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 65536);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u64);
	__type(value, struct tg_owner);
} tg_owners SEC(".maps");

static __always_inline enum tg_tcp_state tg_state_of(struct sock___tg *socket)
{
	return BPF_CORE_READ(socket, __sk_common.skc_state);
}

static __always_inline struct tg_owner *tg_owner_of(struct sock___tg *socket)
{
	return bpf_map_lookup_elem(&tg_owners, &socket);
}

// Returns whether the socket had an owner. Of two callers at the same time, only one gets true.
static __always_inline bool tg_release(struct sock___tg *socket)
{
	return !bpf_map_delete_elem(&tg_owners, &socket);
}

static __always_inline void tg_claim(struct sock___tg *socket, __u64 opened_ns)
{
	struct tg_owner owner;

	__builtin_memset(&owner, 0, sizeof(owner));
	owner.opened_ns = opened_ns;
	tg_describe_current(&owner.header);
	if (bpf_map_update_elem(&tg_owners, &socket, &owner, BPF_ANY))
		tg_count_lost();
}

// Claims a connection unless it has closed, because nothing would release that entry. The second check
// catches a close that races with the claim.
static __always_inline void tg_claim_open(struct sock___tg *socket, __u64 opened_ns)
{
	if (tg_state_of(socket) != TG_TCP_STATE_CLOSED)
		tg_claim(socket, opened_ns);
	if (tg_state_of(socket) == TG_TCP_STATE_CLOSED)
		tg_release(socket);
}

// Gives a socket to `owner`, unless it is closed or has an owner already.
static __always_inline void tg_assign(struct sock___tg *socket, const struct tg_owner *owner)
{
	if (tg_state_of(socket) == TG_TCP_STATE_CLOSED || tg_owner_of(socket))
		return;
	if (bpf_map_update_elem(&tg_owners, &socket, owner, BPF_NOEXIST) && !tg_owner_of(socket))
		tg_count_lost();
	if (tg_state_of(socket) == TG_TCP_STATE_CLOSED)
		tg_release(socket);
}

// Claims a socket that an iterator found in a task's descriptors. List that iterator in the manifest's
// `atStart`, so that connections from before the trace have owners.
static __always_inline void tg_claim_for(struct task_struct___tg *task, struct sock___tg *socket)
{
	struct tg_owner owner;

	__builtin_memset(&owner, 0, sizeof(owner));
	tg_describe_task(&owner.header, task);
	tg_assign(socket, &owner);
}

// Claims the connection behind one of the current task's descriptors, if it has no owner.
__noinline int tg_claim_descriptor(int fd)
{
	struct sock___tg *socket = tg_socket_of(fd);

	if (tg_is_tcp(socket) && !tg_owner_of(socket))
		tg_claim_open(socket, 0);
	return 0;
}

// For dispatch.h: the calls in which the next two functions are interested.
#define TG_CLAIMING_CALLS TG_IO_CALLS TG_SOCKET_CALLS " sendmmsg recvmmsg "

// Call this at tp_btf/sys_exit to claim a connection that the call moved data through. That finds the
// connections which a process was given by another, or which it had before its container was selected.
static __always_inline void tg_claim_used(struct pt_regs *regs, long result)
{
	int number = tg_native_syscall(regs);
	bool uses = tg_io_call_of(number).direction != TG_NOT_IO || number == __NR_sendfile ||
		    number == __NR_splice || number == __NR_sendmmsg || number == __NR_recvmmsg;
	__u64 args[6];

	if (result < 0 || !uses || !tg_selected())
		return;
	tg_syscall_args(regs, args);
	tg_claim_descriptor(args[0]);
	if (number == __NR_splice)
		tg_claim_descriptor(args[2]);
}

// Call this at tp_btf/sys_exit to claim the connection that a call accepted or used. Returns the socket if
// the call accepted one.
static __always_inline struct sock___tg *tg_claim_from_syscall(struct pt_regs *regs, long result)
{
	if (tg_socket_call_of(regs) != TG_SOCKET_ACCEPT) {
		tg_claim_used(regs, result);
		return NULL;
	}

	struct sock___tg *socket = result >= 0 && tg_selected() ? tg_socket_of(tg_syscall_result(regs, result)) : NULL;

	if (!tg_is_tcp(socket))
		return NULL;
	tg_claim_open(socket, bpf_ktime_get_ns());
	return socket;
}

// Call this at tp_btf/inet_sock_set_state. It claims the sockets that a selected task connects or listens on, and
// releases those that close.
static __always_inline void tg_follow_state(struct sock___tg *socket, int old, int new)
{
	bool is_born = old == TG_TCP_STATE_CLOSED || old == TG_TCP_STATE_LISTENING;

	// A new socket may have the address of one whose close was missed.
	if (old != new && (is_born || new == TG_TCP_STATE_CLOSED) && tg_owner_of(socket))
		tg_release(socket);
	if (old == TG_TCP_STATE_CLOSED && (new == TG_TCP_STATE_SYN_SENT || new == TG_TCP_STATE_LISTENING) &&
	    tg_selected() && tg_is_tcp(socket) && !tg_mptcp_parent(socket))
		tg_claim(socket, 0);
}
