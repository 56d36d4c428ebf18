// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Works out, at tp_btf/sys_exit, how many bytes a selected task's call took from or gave to a descriptor.
#pragma once

#include <tracegadget/io.h>

#define NO_DESCRIPTOR (-1)
#define MSG_PEEK 0x2
#define MSG_ERRQUEUE 0x2000
#define SOL_TCP 6
#define TCP_ZEROCOPY_RECEIVE 35
// The size of struct mmsghdr, and where it keeps msg_len.
#define BATCH_ENTRY_BYTES 64
#define BATCH_LENGTH_OFFSET 56

struct transfer {
	int from, to;
	__u64 bytes;
};

// A peek leaves the data to be read again, and the error queue returns copies of what was sent.
static __always_inline bool consumes_data(int flags)
{
	return !(flags & (MSG_PEEK | MSG_ERRQUEUE));
}

struct batch {
	const void *entries;
	__u64 bytes;
};

static long add_batch_entry(__u32 index, struct batch *batch)
{
	__u32 length;

	if (bpf_probe_read_user(&length, sizeof(length),
				batch->entries + (__u64)index * BATCH_ENTRY_BYTES + BATCH_LENGTH_OFFSET))
		tg_count_lost();
	batch->bytes += length;
	return 0;
}

// The calls that copy between a descriptor and the process's memory.
static __always_inline struct transfer copied_transfer(struct pt_regs *regs, long result)
{
	int number = tg_native_syscall(regs);
	bool is_batch = number == __NR_sendmmsg || number == __NR_recvmmsg;
	enum tg_direction direction = tg_io_call_of(number).direction;
	struct batch batch = {};
	__u64 args[6];

	if (is_batch)
		direction = number == __NR_sendmmsg ? TG_WRITE : TG_READ;
	if (result <= 0 || direction == TG_NOT_IO || !tg_selected())
		return (struct transfer){};
	tg_syscall_args(regs, args);
	if ((number == __NR_recvmsg && !consumes_data(args[2])) ||
	    ((number == __NR_recvfrom || number == __NR_recvmmsg) && !consumes_data(args[3])))
		return (struct transfer){};
	if (is_batch) {
		batch.entries = (void *)args[1];
		bpf_loop(result, add_batch_entry, &batch, 0);
	}
	return (struct transfer){
		.from = direction == TG_READ ? args[0] : NO_DESCRIPTOR,
		.to = direction == TG_WRITE ? args[0] : NO_DESCRIPTOR,
		.bytes = is_batch ? batch.bytes : result,
	};
}

// What TCP_ZEROCOPY_RECEIVE mapped, and what it copied beside that. Older programs pass a shorter struct.
static __always_inline __u64 mapped_bytes(const void *answer, const void *answer_length)
{
	struct {
		__u64 address;
		__u32 mapped, skip_hint, queued, error;
		__u64 copy_address;
		__s32 copied;
	} __attribute__((packed)) receipt = {};
	__u32 length = 0;

	bpf_probe_read_user(&length, sizeof(length), answer_length);
	if (length >= sizeof(receipt))
		bpf_probe_read_user(&receipt, sizeof(receipt), answer);
	else
		bpf_probe_read_user(&receipt, __builtin_offsetof(typeof(receipt), skip_hint), answer);
	return receipt.mapped + (receipt.copied > 0 ? receipt.copied : 0);
}

// The calls that move data between two descriptors, or map it into the process.
static __always_inline struct transfer uncopied_transfer(struct pt_regs *regs, long result)
{
	int number = tg_native_syscall(regs);
	__u64 args[6];

	if (result < 0 || (number != __NR_sendfile && number != __NR_splice && number != __NR_getsockopt))
		return (struct transfer){};
	tg_syscall_args(regs, args);
	if ((number == __NR_getsockopt && ((int)args[1] != SOL_TCP || (int)args[2] != TCP_ZEROCOPY_RECEIVE)) ||
	    !tg_selected())
		return (struct transfer){};
	if (number == __NR_sendfile)
		return (struct transfer){ args[1], args[0], result };
	if (number == __NR_splice)
		return (struct transfer){ args[0], args[2], result };
	return (struct transfer){ args[0], NO_DESCRIPTOR, mapped_bytes((void *)args[3], (void *)args[4]) };
}
