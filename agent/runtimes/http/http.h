// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// All the programs of a gadget with `decoder: http`. Those here follow the system calls on TCP sockets, where bytes are
// already in order and each call has its process, and the ends of those sockets.
#pragma once

#include <tracegadget/dispatch.h>

#include <asm-generic/errno.h>

#include "tls.h"

#define RCV_SHUTDOWN 1

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct task_struct___http {
	unsigned long nvcsw;
};

struct sock___http {
	__u8 sk_shutdown;
	struct {
		__u32 qlen;
	} sk_receive_queue;
};

struct inet_connection_sock___http {
	const void *icsk_ulp_ops;
};

#pragma clang attribute pop

// The programs are attached one at a time, and a request must not be seen while its response could be missed.
bool is_attached;

SEC("syscall")
int all_attached(void)
{
	is_attached = true;
	return 0;
}

// Returns the address of the descriptor's struct sock, or 0 if it is no TCP socket of a selected task.
__noinline __u64 selected_socket(int fd)
{
	if (!is_attached || !tg_selected())
		return 0;

	// This does what tg_socket_of does, with half of its helper calls, as it runs for every read and write.
	struct fdtable___tg *table = tg_current_task()->files->fdt;
	struct file___tg *file = NULL;

	if ((__u32)fd >= table->max_fds || bpf_probe_read_kernel(&file, sizeof(file), (void *)table->fd + (__u32)fd * sizeof(file)))
		return 0;

	struct socket___tg *outer = file ? BPF_CORE_READ(file, private_data) : NULL;

	// Only a socket's private data points back at its file in this place.
	if (!outer || BPF_CORE_READ(outer, file) != file)
		return 0;

	struct sock___tg *socket = BPF_CORE_READ(outer, sk);

	return tg_is_tcp(socket) ? (__u64)socket : 0;
}

// How often the thread has slept.
__noinline __u64 count_sleeps(void)
{
	return ((struct task_struct___http *)bpf_get_current_task_btf())->nvcsw;
}

// With the kernel's TLS, a socket's calls carry the plain text that the library's probes report too.
static __always_inline bool is_followed_in_library(struct sock___tg *socket)
{
	return follows_tls && BPF_CORE_READ(socket, sk_protocol) == TG_PROTOCOL_TCP &&
	       BPF_CORE_READ((struct inet_connection_sock___http *)socket, icsk_ulp_ops);
}

// Returns false if the call is known to carry neither HTTP nor TLS that is followed.
__noinline int take_socket_call(struct walk *walk, __u64 socket, __u64 goroutine)
{
	if (!walk)
		return 0;
	walk->id = (struct connection_id){ 0, socket };

	struct connection *connection = find_connection(walk->id);

	if (!connection || (connection->protocol == PROTOCOL_IGNORED && follows_tls)) {
		enum opening opening = opening_of(walk);

		if (opening == OPENING_OTHER || (opening == OPENING_CIPHERTEXT && !follows_tls))
			return false;
		if (opening == OPENING_CIPHERTEXT && !walk->is_offer)
			note_ciphertext(walk, goroutine);
		if (!connection && starts_connection(walk, opening) && tg_is_internet((void *)socket) &&
		    !is_followed_in_library((void *)socket))
			connection = add_connection(walk);
	}
	if (connection && !connection->socket)
		set_socket(connection, socket);
	if (connection)
		walk_call(walk, connection);
	return true;
}

// Describes a call that moves bytes between a socket and a file or pipe.
static __always_inline void describe_blind_call(struct walk *walk, long result)
{
	walk->payload = (struct tg_payload){ .size = result, .moved = result, .form = TG_PAYLOAD_BUFFER, .messages_left = 1 };
	walk->is_blind = true;
}

static __always_inline void describe_call(struct walk *walk, struct pt_regs *regs, enum tg_payload_form form)
{
	walk->payload = tg_payload_of(regs, form);
	// With this flag, TCP discards the bytes and leaves the buffer as it was.
	walk->is_blind = !walk->is_sent && walk->payload.flags & TG_MSG_TRUNC;
}

static __always_inline int argument_of(struct pt_regs *regs, const int index)
{
	__u64 args[6];

	tg_syscall_args(regs, args);
	return args[index];
}

#define SENDING_CALLS TG_SENDING_CALLS " sendfile splice "

static __always_inline bool sends(int number)
{
	return tg_sending_form(number) || number == __NR_sendfile || number == __NR_splice;
}

TG_SYSCALL_ENTRY(socket_call_entered, SENDING_CALLS, struct pt_regs *regs, int number)
{
	if (!sends(number) || tg_syscall_is_32bit())
		return 0;

	__u64 socket = selected_socket(number == __NR_splice ? argument_of(regs, 2) : argument_of(regs, 0));
	struct walk *walk = socket ? own_walk() : NULL;
	enum tg_payload_form form = tg_sending_form(number);

	if (!walk)
		return 0;
	walk->began_ns = walk->ended_ns = bpf_ktime_get_ns();
	walk->send = (struct send){ .socket = socket, .began_ns = walk->began_ns, .sleeps = count_sleeps(), .is_under_way = true };
	walk->is_sent = walk->is_offer = true;
	if (!form)
		return 0;
	describe_call(walk, regs, form);
	// A send that opens its connection has no peer yet.
	if (!(walk->payload.flags & TG_MSG_FASTOPEN))
		walk->send.is_under_way = take_socket_call(walk, socket, 0);
	return 0;
}

static __always_inline void take_moved(struct walk *walk, struct pt_regs *regs, enum tg_payload_form form, long result,
				       __u64 socket)
{
	walk->is_offer = false;
	if (form) {
		describe_call(walk, regs, form);
		tg_limit_payload(&walk->payload, result);
	} else {
		describe_blind_call(walk, result);
	}
	// With these flags, a call takes nothing from the socket's ordinary data.
	if (walk->is_sent || !(walk->payload.flags & (TG_MSG_PEEK | TG_MSG_OOB | TG_MSG_ERRQUEUE)))
		take_socket_call(walk, socket, GOROUTINE(regs));
}

static __always_inline void finish_sending(struct pt_regs *regs, int number, long result)
{
	struct walk *walk = tg_existing_state(&walks);

	if (!walk || !walk->send.is_under_way)
		return;
	walk->send.is_under_way = false;
	if (result <= 0)
		return;
	// A send that did not wait had its bytes out at once. The reader that it woke may have taken its CPU since.
	walk->ended_ns = walk->send.sleeps == count_sleeps() ? walk->send.began_ns : bpf_ktime_get_ns();
	walk->began_ns = walk->send.began_ns;
	walk->is_sent = true;
	take_moved(walk, regs, tg_sending_form(number), result, walk->send.socket);
}

static __always_inline bool has_read_all(__u64 address)
{
	struct sock___http *socket = (void *)address;

	return BPF_CORE_READ(socket, sk_shutdown) & RCV_SHUTDOWN && !BPF_CORE_READ(socket, sk_receive_queue.qlen);
}

static __always_inline void finish_receiving(struct pt_regs *regs, enum tg_payload_form form, long result)
{
	bool is_end = !result || result == -ECONNRESET || result == -ETIMEDOUT;
	__u64 socket = result > 0 || is_end ? selected_socket(argument_of(regs, 0)) : 0;

	if (!socket)
		return;
	if (is_end) {
		struct connection *connection = find_connection((struct connection_id){ 0, socket });

		// A server may still answer a client that has closed its own direction. A call also returns 0 if it has no
		// room, or reads the error queue.
		if (connection && !connection->is_server && (result || has_read_all(socket)))
			end_responses(connection, result ? ENDING_BROKEN : ENDING_CLEAN);
		return;
	}

	struct walk *walk = own_walk();

	if (!walk)
		return;
	walk->began_ns = walk->ended_ns = bpf_ktime_get_ns();
	walk->is_sent = false;
	take_moved(walk, regs, form, result, socket);
}

TG_SYSCALL_EXIT(socket_call_returned, SENDING_CALLS TG_RECEIVING_CALLS, struct pt_regs *regs, long result)
{
	int number = tg_syscall_number(regs);
	enum tg_payload_form received = tg_receiving_form(number);

	if ((!received && !sends(number)) || tg_syscall_is_32bit())
		return 0;
	if (!received)
		finish_sending(regs, number, result);
	if (received || number == __NR_splice)
		finish_receiving(regs, received, result);
	return 0;
}

// Ends what a socket carries, plain or through TLS. Unless the socket is gone, its program has only stopped sending.
__noinline int end_socket(__u64 address, bool is_gone)
{
	struct connection_id ids[2] = { { 0, address } };
	struct connection *carried[2] = { find_connection(ids[0]), tls_connection_on(address, &ids[1]) };

	if (!carried[0] && !carried[1])
		return 0;

	// This is so after close, but not after a shutdown that leaves the program something to read.
	bool is_closed = is_gone || has_read_all(address);

#pragma unroll
	for (int index = 0; index < 2; index++) {
		if (carried[index] && is_closed)
			forget_connection(ids[index], carried[index]);
		else if (carried[index] && carried[index]->is_server)
			end_responses(carried[index], ENDING_CLEAN);
	}
	if (carried[1] && is_closed)
		bpf_map_delete_elem(&tls_sockets, &address);
	return 0;
}

// A closed state is not the end, since the program may have bytes left to read. A new connection ends whatever was
// left at its socket's address.
SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(socket_state_changed, struct sock___tg *socket, int old_state, int new_state)
{
	bool is_new = new_state == TG_TCP_STATE_SYN_SENT || new_state == TG_TCP_STATE_SYN_RECEIVED;

	if (is_new || new_state == TG_TCP_STATE_FIN_WAIT1 || new_state == TG_TCP_STATE_LAST_ACK)
		end_socket(tg_address_of(socket), is_new);
	return 0;
}

SEC("tp_btf/tcp_destroy_sock")
int BPF_PROG(socket_destroyed, struct sock___tg *socket)
{
	end_socket(tg_address_of(socket), true);
	return 0;
}
