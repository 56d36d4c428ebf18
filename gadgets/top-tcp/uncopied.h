// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Works out, at tp_btf/sys_exit, how many bytes a selected task's call moved without copying them.
#pragma once

#include <tracegadget/select.h>
#include <tracegadget/syscall.h>

#define NO_DESCRIPTOR (-1)
#define SOL_TCP 6
#define TCP_ZEROCOPY_RECEIVE 35

struct transfer {
	int from, to;
	__u64 bytes;
};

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

// The calls that move data between two descriptors.
static __always_inline struct transfer spliced(struct pt_regs *regs, long result)
{
	int number = tg_native_syscall(regs);
	__u64 args[6];

	if (result <= 0 || (number != __NR_sendfile && number != __NR_splice) || !tg_selected() ||
	    tg_syscall_result(regs, result) < 0)
		return (struct transfer){};
	tg_syscall_args(regs, args);
	if (number == __NR_sendfile)
		return (struct transfer){ args[1], args[0], result };
	return (struct transfer){ args[0], args[2], result };
}

// The call that maps received data into the process.
static __always_inline struct transfer mapped(struct pt_regs *regs, long result)
{
	__u64 args[6];

	if (result != 0 || tg_native_syscall(regs) != __NR_getsockopt)
		return (struct transfer){};
	tg_syscall_args(regs, args);
	if ((int)args[1] != SOL_TCP || (int)args[2] != TCP_ZEROCOPY_RECEIVE || !tg_selected())
		return (struct transfer){};
	return (struct transfer){ args[0], NO_DESCRIPTOR, mapped_bytes((void *)args[3], (void *)args[4]) };
}
