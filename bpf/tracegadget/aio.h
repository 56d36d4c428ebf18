// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Follows the requests of Linux AIO from io_submit to io_getevents, for transfers.h. AIO has no tracepoints,
// so a request's result is known only once the program collects it. The layouts are those of linux/aio_abi.h.
#pragma once

#include "events.h"
#include "transfer-calls.h"
#include "transfer.h"

// The start of a struct iocb.
struct tg_iocb {
	__u64 data;
	__u32 key, flags;
	__u16 opcode, priority;
	__u32 fd;
	__u64 address, length;
};

// The start of a struct io_event, which has TG_AIO_EVENT_BYTES in all.
struct tg_aio_event {
	__u64 data, iocb;
	__s64 result;
};
#define TG_AIO_EVENT_BYTES 32

// Any thread of the process may collect a request.
struct tg_aio_key {
	__u64 process, context, iocb, data;
};

struct tg_aio_request {
	struct tg_file_transfer transfer;
	// The first word at the transfer's address. If that is a vector, the program is free to reuse it at once.
	__u64 first_word;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 16384);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct tg_aio_key);
	__type(value, struct tg_aio_request);
} tg_aio_requests SEC(".maps");

static __always_inline struct tg_aio_key tg_aio_key_of(const struct tg_call *call, __u64 iocb, __u64 data)
{
	return (struct tg_aio_key){ bpf_get_current_pid_tgid() >> 32, call->args[0], iocb, data };
}

static __always_inline enum tg_movement tg_aio_movement(__u16 opcode)
{
	switch (opcode) {
	case 0: case 7: return TG_MOVE_READ; // PREAD, PREADV
	case 1: case 8: return TG_MOVE_WRITE; // PWRITE, PWRITEV
	case 2: case 3: return TG_MOVE_SYNC; // FSYNC, FDSYNC
	}
	return TG_MOVE_NOTHING;
}

// Notes one request as io_submit is entered, since another thread may collect it before that call returns.
// Returns 1 at the end of what can be read.
__noinline int tg_note_aio_request(struct tg_call *call, __u32 index)
{
	struct tg_iocb iocb;

	if (!call)
		return 1;

	__u64 address = tg_user_word(call->args[2], index, call->is_32bit);

	if (bpf_probe_read_user(&iocb, sizeof(iocb), (void *)address))
		return 1;

	struct tg_aio_key key = tg_aio_key_of(call, address, iocb.data);
	struct tg_aio_request request = { {
		.file = tg_file_of(iocb.fd),
		.started_ns = tg_transfer_clock(),
		.address = iocb.address,
		.length = iocb.length,
		.form = iocb.opcode < 7 ? TG_DATA_FLAT : call->is_32bit ? TG_DATA_VECTOR_32BIT : TG_DATA_VECTOR,
		.movement = tg_aio_movement(iocb.opcode),
		.fd = iocb.fd,
	} };

	if (request.transfer.movement == TG_MOVE_NOTHING)
		return 0;
	if (request.transfer.form != TG_DATA_FLAT)
		request.first_word = tg_user_word(iocb.address, 0, false);
	if (!bpf_map_update_elem(&tg_aio_requests, &key, &request, BPF_NOEXIST))
		return 0;
	// Either the map is full, or the last use of this iocb was collected from the ring with no system call.
	tg_count_lost();
	bpf_map_update_elem(&tg_aio_requests, &key, &request, BPF_EXIST);
	return 0;
}

// Fills in `transfer` from a noted request, and forgets the request.
static __always_inline void tg_take_aio_request(struct tg_aio_key *key, __s64 result,
						struct tg_file_transfer *transfer)
{
	struct tg_aio_request *request = bpf_map_lookup_elem(&tg_aio_requests, key);

	if (!request)
		return;
	*transfer = request->transfer;
	transfer->result = result;
	// A file that has been closed since may have been freed.
	if (transfer->file != tg_file_of(transfer->fd))
		transfer->file = NULL;
	if (transfer->form != TG_DATA_FLAT && request->first_word != tg_user_word(transfer->address, 0, false))
		transfer->form = TG_DATA_NOWHERE;
	bpf_map_delete_elem(&tg_aio_requests, key);
}

// Describes one of the events that io_getevents has returned.
static __always_inline void tg_read_aio_event(const struct tg_call *call, __u64 index,
					      struct tg_file_transfer *transfer)
{
	struct tg_aio_event event;

	if (bpf_probe_read_user(&event, sizeof(event), (void *)call->args[3] + index * TG_AIO_EVENT_BYTES)) {
		tg_count_lost();
		return;
	}

	struct tg_aio_key key = tg_aio_key_of(call, event.iocb, event.data);

	tg_take_aio_request(&key, event.result, transfer);
}

// Forgets one of the requests that io_submit did not accept. If the call failed, its error is that of the first.
static __always_inline void tg_read_aio_refusal(const struct tg_call *call, long result, __u64 index,
						struct tg_file_transfer *transfer)
{
	__u64 address = tg_user_word(call->args[2], result > 0 ? result + index : index, call->is_32bit);
	struct tg_aio_key key = tg_aio_key_of(call, address, tg_user_word(address, 0, false));

	tg_take_aio_request(&key, result, transfer);
	if (result >= 0 || index > 0)
		transfer->movement = TG_MOVE_NOTHING;
}
