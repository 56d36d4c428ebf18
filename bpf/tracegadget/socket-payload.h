// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Walks the bytes that a system call sends or receives on a socket, whichever call it is and however many
// messages and buffers hold them. Each function does one small step, so call them from bpf_loop.
#pragma once

#include "socket.h"
#include "syscall.h"

#define TG_MSG_OOB 0x1
#define TG_MSG_PEEK 0x2
#define TG_MSG_TRUNC 0x20
#define TG_MSG_ERRQUEUE 0x2000
#define TG_MSG_FASTOPEN 0x20000000

// The kernel takes at most this many messages in a batch, and buffers in a message (UIO_MAXIOV).
#define TG_MAX_VECTOR 1024
#define TG_WHOLE_MESSAGE 0xffffffff

// What a call's second argument points to.
enum tg_payload_form {
	TG_PAYLOAD_NONE,
	TG_PAYLOAD_BUFFER,
	TG_PAYLOAD_VECTOR,
	TG_PAYLOAD_MESSAGE,
	TG_PAYLOAD_BATCH,
};

// A position in a call's bytes. All addresses are in the process's memory.
struct tg_payload {
	// The call's second and third arguments.
	__u64 source, size;
	// The current message's struct sockaddr, or 0 if it has none.
	__u64 address;
	// The next struct iovec, and the next byte of the current buffer.
	__u64 next_buffer, at;
	__u32 messages_left, buffers_left;
	__u32 left_in_message, left_in_buffer;
	// The call's result, or TG_WHOLE_MESSAGE to walk all that the call was given.
	__u32 moved;
	__u32 flags;
	int fd;
	enum tg_payload_form form;
	// Set once the process's memory could not be read. The walk must then stop.
	bool is_unreadable;
};

// For dispatch.h: the calls that the next two functions know.
#define TG_SENDING_CALLS " write sendto writev pwritev2 sendmsg sendmmsg "
#define TG_RECEIVING_CALLS " read recvfrom readv preadv2 recvmsg recvmmsg "

static __always_inline enum tg_payload_form tg_sending_form(int number)
{
	switch (number) {
	case __NR_write: case __NR_sendto:
		return TG_PAYLOAD_BUFFER;
	case __NR_writev: case __NR_pwritev2:
		return TG_PAYLOAD_VECTOR;
	case __NR_sendmsg:
		return TG_PAYLOAD_MESSAGE;
	case __NR_sendmmsg:
		return TG_PAYLOAD_BATCH;
	}
	return TG_PAYLOAD_NONE;
}

static __always_inline enum tg_payload_form tg_receiving_form(int number)
{
	switch (number) {
	case __NR_read: case __NR_recvfrom:
		return TG_PAYLOAD_BUFFER;
	case __NR_readv: case __NR_preadv2:
		return TG_PAYLOAD_VECTOR;
	case __NR_recvmsg:
		return TG_PAYLOAD_MESSAGE;
	case __NR_recvmmsg:
		return TG_PAYLOAD_BATCH;
	}
	return TG_PAYLOAD_NONE;
}

// Returns the position before the first message of all that a 64-bit program's call was given.
static __always_inline struct tg_payload tg_payload_of(struct pt_regs *regs, enum tg_payload_form form)
{
	int number = tg_syscall_number(regs);
	__u64 args[6];

	tg_syscall_args(regs, args);

	struct tg_payload payload = {
		.fd = args[0], .source = args[1], .size = args[2], .form = form, .messages_left = 1, .moved = TG_WHOLE_MESSAGE,
	};

	if (number == __NR_sendto || number == __NR_recvfrom) {
		payload.flags = args[3];
		payload.address = args[5] ? args[4] : 0;
	} else if (form == TG_PAYLOAD_MESSAGE) {
		payload.flags = args[2];
	} else if (form == TG_PAYLOAD_BATCH) {
		payload.flags = args[3];
		payload.messages_left = (__u32)args[2] < TG_MAX_VECTOR ? args[2] : TG_MAX_VECTOR;
	}
	return payload;
}

// Limits a walk that has not begun to what the call moved. The result must be positive.
static __always_inline void tg_limit_payload(struct tg_payload *payload, long result)
{
	payload->moved = result;
	if (payload->form == TG_PAYLOAD_BATCH)
		payload->messages_left = result;
}

static __always_inline void tg_read_payload(struct tg_payload *payload, void *into, __u64 size, __u64 from)
{
	if (bpf_probe_read_user(into, size, (void *)from))
		payload->is_unreadable = true;
}

// Enters a struct msghdr, which in a batch is the first member of a struct mmsghdr.
static __always_inline void tg_enter_message_header(struct tg_payload *payload)
{
	const int header_bytes = 56, batch_entry_bytes = 64;
	struct { __u64 address; __u32 address_length; __u64 buffers, buffer_count; } header;

	tg_read_payload(payload, &header, sizeof(header), payload->source);
	if (payload->form == TG_PAYLOAD_BATCH && payload->moved != TG_WHOLE_MESSAGE)
		tg_read_payload(payload, &payload->left_in_message, sizeof(__u32), payload->source + header_bytes);
	payload->source += batch_entry_bytes;
	payload->address = header.address_length ? header.address : 0;
	payload->next_buffer = header.buffers;
	payload->buffers_left = header.buffer_count <= TG_MAX_VECTOR ? header.buffer_count : 0;
}

// Moves to the start of the next message. Returns false if there is none.
static __always_inline bool tg_next_message(struct tg_payload *payload)
{
	if (!payload->messages_left)
		return false;
	payload->messages_left--;
	payload->left_in_message = payload->moved;
	payload->left_in_buffer = 0;
	if (payload->form == TG_PAYLOAD_BUFFER) {
		payload->at = payload->source;
		payload->left_in_buffer = payload->size;
	} else if (payload->form == TG_PAYLOAD_VECTOR) {
		payload->next_buffer = payload->source;
		payload->buffers_left = payload->size <= TG_MAX_VECTOR ? payload->size : 0;
	} else {
		tg_enter_message_header(payload);
	}
	return !payload->is_unreadable;
}

// Whether the current message has no more bytes. That is also so before the first message.
static __always_inline bool tg_message_ended(struct tg_payload *payload)
{
	return !payload->left_in_message || !(payload->left_in_buffer | payload->buffers_left);
}

static __always_inline void tg_skip_message(struct tg_payload *payload)
{
	payload->left_in_message = 0;
}

// Returns how many of the message's next bytes lie together at `payload->at`, up to `most`. That is 0 for an
// empty buffer, even if the message goes on.
static __always_inline __u32 tg_bytes_at_hand(struct tg_payload *payload, __u32 most)
{
	if (!payload->left_in_buffer && payload->buffers_left) {
		struct { __u64 start, length; } buffer;

		tg_read_payload(payload, &buffer, sizeof(buffer), payload->next_buffer);
		payload->next_buffer += sizeof(buffer);
		payload->buffers_left--;
		payload->at = buffer.start;
		payload->left_in_buffer = buffer.length;
	}
	if (most > payload->left_in_buffer)
		most = payload->left_in_buffer;
	return most < payload->left_in_message ? most : payload->left_in_message;
}

// Moves past bytes that are at hand.
static __always_inline void tg_pass_bytes(struct tg_payload *payload, __u32 count)
{
	payload->at += count;
	payload->left_in_buffer -= count;
	payload->left_in_message -= count;
}

// Tells the verifier that a number is less than `bound`, a power of two.
static __always_inline __u64 tg_below(__u64 number, const __u64 bound)
{
	barrier_var(number);
	number &= bound - 1;
	barrier_var(number);
	return number;
}

// Copies bytes that are at hand, without moving past them. Bound `count` with tg_below.
static __always_inline void tg_copy_bytes(struct tg_payload *payload, void *into, __u64 count)
{
	tg_read_payload(payload, into, count, payload->at);
}

// Identifies a socket for as long as it is open. Its address alone would not, as the kernel often gives the
// same address to the next socket.
struct tg_socket_id {
	__u64 address, inode;
};

static __always_inline struct tg_socket_id tg_socket_id_of(struct sock___tg *socket)
{
	struct socket___tg *outer = BPF_CORE_READ(socket, sk_socket);

	return (struct tg_socket_id){ (__u64)outer, BPF_CORE_READ(outer, file, f_inode, i_ino) };
}
