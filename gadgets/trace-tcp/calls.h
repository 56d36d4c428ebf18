// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports what only a system call shows: an accept, and a connect that failed before it sent a packet.
#pragma once

#include "connection.h"

#define MSG_FASTOPEN 0x20000000
#define ERESTARTSYS 512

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
