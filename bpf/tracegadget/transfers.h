// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Tells a gadget of everything that selected tasks move or flush through descriptors, whichever system call they
// use. The gadget defines tg_on_transfer, and calls tg_transfers_entered at tp_btf/sys_enter and
// tg_transfers_returned at tp_btf/sys_exit. To have transfers timed, define TG_TIME_TRANSFERS first. Calls that
// began before the trace are then left out.
#pragma once

#include "aio.h"
#include "socket.h"
#include "thread-state.h"

// Make this function __noinline, and have it return 0. The verifier requires a check that `transfer` is not NULL.
int tg_on_transfer(struct tg_file_transfer *transfer);

// The most messages or requests of one call that are looked at. Any more are counted as one loss.
#define TG_MAX_BATCH 4096

#define TG_MSG_PEEK 0x2
#define TG_MSG_TRUNC 0x20
#define TG_MSG_ERRQUEUE 0x2000

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct file___transfers {
	unsigned int f_mode;
};

struct files_struct___transfers {
	struct {
		int counter;
	} count;
};

struct socket___transfers {
	short type;
};

#pragma clang attribute pop

static __always_inline bool tg_is_writable(struct file___tg *file)
{
	return BPF_CORE_READ((struct file___transfers *)file, f_mode) & 0x2; // FMODE_WRITE
}

// Whether another thread could close one of the current task's descriptors.
static __always_inline bool tg_shares_descriptors(void)
{
	return ((struct files_struct___transfers *)tg_current_task()->files)->count.counter > 1;
}

// The files of a call as it was entered. Another thread may close or replace a descriptor while the call
// waits, and the call goes on with the old file.
struct tg_entered_call {
	struct tg_held_file ends[2];
	__u64 started_ns;
	// The note of a call whose task was deselected meanwhile is left behind, and must not pass for a later call's.
	__u64 args[2];
	__u64 is_noted;
};
TG_THREAD_STATE(tg_entered_calls, struct tg_entered_call);

struct tg_returned_call {
	struct tg_call call;
	__s64 result;
	struct file___tg *files[2];
	__u64 started_ns;
};

static __always_inline bool tg_is_aio(enum tg_call_shape shape)
{
	return shape == TG_CALL_AIO_SUBMIT || shape == TG_CALL_AIO_COLLECT;
}

static __always_inline __u32 tg_bounded_batch(__s64 count)
{
	return count < 0 ? 0 : count > TG_MAX_BATCH ? TG_MAX_BATCH : count;
}

static long tg_note_request_step(__u32 index, struct tg_call *call)
{
	return tg_note_aio_request(call, index) != 0;
}

// This function and the other global ones below are global so that the verifier checks each only once.
__noinline int tg_note_entry(struct tg_call *call)
{
	if (!call || call->shape == TG_CALL_AIO_COLLECT)
		return 0;
	if (call->shape == TG_CALL_AIO_SUBMIT) {
		struct tg_call copy = *call;

		bpf_loop(tg_bounded_batch(call->args[1]), tg_note_request_step, &copy, 0);
		return 0;
	}

	struct tg_entered_call *entered =
		bpf_task_storage_get(&tg_entered_calls, bpf_get_current_task_btf(), NULL, BPF_LOCAL_STORAGE_GET_F_CREATE);

	if (!entered) {
#ifdef TG_TIME_TRANSFERS
		tg_count_lost();
#endif
		return 0;
	}
	entered->ends[0] = tg_hold_file(tg_descriptor_of(call, false));
	if (tg_has_two_ends(call->shape))
		entered->ends[1] = tg_hold_file(tg_descriptor_of(call, true));
	entered->started_ns = tg_transfer_clock();
	entered->args[0] = call->args[0];
	entered->args[1] = call->args[1];
	entered->is_noted = true;
	return 0;
}

static __always_inline void tg_transfers_entered(struct pt_regs *regs)
{
	enum tg_call_shape shape = tg_shape_of(regs);
	struct tg_call call;

	if (shape == TG_CALL_OTHER)
		return;
#ifndef TG_TIME_TRANSFERS
	if (shape != TG_CALL_AIO_SUBMIT && !tg_shares_descriptors())
		return;
#endif
	if (tg_selected() && tg_read_call(&call, regs, shape))
		tg_note_entry(&call);
}

// Applies the flags of a call that receives.
static __always_inline void tg_apply_receive_flags(struct tg_file_transfer *transfer, __u64 flags)
{
	const int af_unix = 1, af_netlink = 16, sock_stream = 1;

	transfer->movement = flags & TG_MSG_PEEK ? TG_MOVE_PEEK : TG_MOVE_READ;
	if (!(flags & (TG_MSG_ERRQUEUE | TG_MSG_TRUNC)) || tg_type_of(transfer->file) != TG_FILE_TYPE_SOCKET)
		return;

	struct file___tg *file = transfer->file;
	struct socket___tg *socket = BPF_CORE_READ(file, private_data);
	struct sock___tg *sock = BPF_CORE_READ(socket, sk);
	int family = BPF_CORE_READ(sock, __sk_common.skc_family), protocol = BPF_CORE_READ(sock, sk_protocol);

	// These two families have no error queue to read, and ignore the flag.
	if (family == af_unix || family == af_netlink)
		return;
	if (flags & TG_MSG_ERRQUEUE)
		transfer->movement = TG_MOVE_ERROR_QUEUE;
	// TCP takes MSG_TRUNC as a request to drop the data, and leaves the buffer as it was.
	else if ((protocol == TG_PROTOCOL_TCP || protocol == TG_PROTOCOL_MPTCP) &&
		 BPF_CORE_READ((struct socket___transfers *)socket, type) == sock_stream)
		transfer->form = TG_DATA_NOWHERE;
}

// A struct msghdr has seven words, of which the third and fourth give the vector. A struct mmsghdr has an
// eighth, which starts with the number of bytes moved.
static __always_inline void tg_read_message(const struct tg_call *call, __u64 index, bool is_one_of_many,
					    struct tg_file_transfer *transfer)
{
	__u64 messages = call->args[1], first = 8 * index;

	transfer->address = tg_user_word(messages, first + 2, call->is_32bit);
	transfer->length = tg_user_word(messages, first + 3, call->is_32bit);
	if (is_one_of_many && transfer->result > 0)
		transfer->result = (__u32)tg_user_word(messages, first + 7, call->is_32bit);
}

// A clone returns 0, whatever it has shared. That is the rest of the source, unless its range has a length.
static __always_inline __s64 tg_cloned_bytes(const struct tg_call *call, struct file___tg *source)
{
	__s64 size = BPF_CORE_READ(source, f_inode, i_size);

	if (call->shape == TG_CALL_CLONE)
		return size;
	return tg_user_word(call->args[3], 2, false) ?: size - tg_user_word(call->args[3], 1, false);
}

static __always_inline void tg_read_transfer(const struct tg_returned_call *returned, __u32 index,
					     struct tg_file_transfer *transfer)
{
	const struct tg_call *call = &returned->call;
	enum tg_call_shape shape = call->shape;
	bool is_second_end = index > 0 && tg_has_two_ends(shape);
	struct file___tg *first = returned->files[0], *second = returned->files[1];

	*transfer = (struct tg_file_transfer){
		.file = is_second_end ? second : first,
		.result = returned->result,
		.started_ns = returned->started_ns,
		.address = call->args[1],
		.length = call->args[2],
		.form = call->is_32bit ? TG_DATA_VECTOR_32BIT : TG_DATA_VECTOR,
		.movement = TG_MOVE_WRITE,
		.fd = tg_descriptor_of(call, is_second_end),
	};
	if (shape <= TG_CALL_RECV)
		transfer->form = TG_DATA_FLAT;
	else if (shape <= TG_CALL_SENDMMSG && shape >= TG_CALL_RECVMSG)
		tg_read_message(call, index, shape >= TG_CALL_RECVMMSG, transfer);
	else if (shape > TG_CALL_SENDMMSG)
		transfer->form = TG_DATA_NOWHERE;
	if (shape >= TG_CALL_CLONE && returned->result == 0)
		transfer->result = tg_cloned_bytes(call, first);

	if (shape == TG_CALL_RECV || shape == TG_CALL_RECVMSG || shape == TG_CALL_RECVMMSG) {
		__u64 third = call->args[2], fourth = call->args[3];

		tg_apply_receive_flags(transfer, shape == TG_CALL_RECVMSG ? third : fourth);
	} else if (shape == TG_CALL_READ || shape == TG_CALL_READV || (shape == TG_CALL_VMSPLICE && !tg_is_writable(first)))
		transfer->movement = TG_MOVE_READ;
	else if (tg_has_two_ends(shape) && !is_second_end)
		transfer->movement = shape == TG_CALL_TEE ? TG_MOVE_PEEK : TG_MOVE_READ;
	else if (shape == TG_CALL_SYNC || shape == TG_CALL_ALLOCATE)
		transfer->movement = shape == TG_CALL_SYNC ? TG_MOVE_SYNC : TG_MOVE_ALLOCATE;
}

__noinline int tg_describe_transfer(struct tg_returned_call *returned, __u32 index, struct tg_file_transfer *transfer)
{
	if (!returned || !transfer)
		return 0;
	if (returned->call.shape == TG_CALL_AIO_COLLECT)
		tg_read_aio_event(&returned->call, index, transfer);
	else if (returned->call.shape == TG_CALL_AIO_SUBMIT)
		tg_read_aio_refusal(&returned->call, returned->result, index, transfer);
	else
		tg_read_transfer(returned, index, transfer);
	return 0;
}

static long tg_transfer_step(__u32 index, struct tg_returned_call *returned)
{
	struct tg_file_transfer transfer = {};

	tg_describe_transfer(returned, index, &transfer);
	if (transfer.movement != TG_MOVE_NOTHING)
		tg_on_transfer(&transfer);
	return 0;
}

// Finds the call's files, and returns how many transfers it may have made.
__noinline int tg_prepare_transfers(struct tg_returned_call *returned)
{
	if (!returned)
		return 0;

	const struct tg_call *call = &returned->call;
	__s64 result = returned->result, count = result;
	bool has_two_ends = tg_has_two_ends(call->shape);

	if (call->shape == TG_CALL_AIO_SUBMIT)
		count = tg_bounded_batch(call->args[1]) - (result > 0 ? result : 0);
	if (!tg_is_aio(call->shape)) {
		struct tg_entered_call *entered = tg_existing_state(&tg_entered_calls);
		bool is_noted = entered && entered->is_noted;

		if (entered)
			entered->is_noted = false;
		if (is_noted && entered->args[0] == call->args[0] && entered->args[1] == call->args[1]) {
			returned->started_ns = entered->started_ns;
			returned->files[0] = tg_file_held_in(&entered->ends[0]);
			returned->files[1] = has_two_ends ? tg_file_held_in(&entered->ends[1]) : NULL;
		} else {
			returned->files[0] = tg_file_of(tg_descriptor_of(call, false));
			returned->files[1] = has_two_ends ? tg_file_of(tg_descriptor_of(call, true)) : NULL;
		}
		if ((call->shape != TG_CALL_RECVMMSG && call->shape != TG_CALL_SENDMMSG) || result < 0)
			return has_two_ends ? 2 : 1;
	}
	if (result > TG_MAX_BATCH)
		tg_count_lost();
	return tg_bounded_batch(count);
}

// A timed call was selected when it was entered, and asking for its note is cheaper than selecting again.
static __always_inline bool tg_follows_return(enum tg_call_shape shape)
{
#ifdef TG_TIME_TRANSFERS
	if (!tg_is_aio(shape)) {
		struct tg_entered_call *entered = tg_existing_state(&tg_entered_calls);

		return entered && entered->is_noted;
	}
#endif
	return tg_selected();
}

static __always_inline void tg_transfers_returned(struct pt_regs *regs, long result)
{
	enum tg_call_shape shape = tg_shape_of(regs);

	if (shape == TG_CALL_OTHER || !tg_follows_return(shape))
		return;

	struct tg_returned_call returned = { .result = result };

	if (tg_read_call(&returned.call, regs, shape))
		bpf_loop(tg_prepare_transfers(&returned), tg_transfer_step, &returned, 0);
}
