// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Recognises the system calls that read and write through a descriptor.
#pragma once

#include "select.h"
#include "syscall.h"

enum tg_direction { TG_NOT_IO, TG_READ, TG_WRITE };

// What a call's second argument points to: a buffer, an array of iovec, or a msghdr.
enum tg_buffer_form { TG_FLAT, TG_VECTOR, TG_MESSAGE };

struct tg_io_call {
	enum tg_direction direction;
	enum tg_buffer_form form;
};

// For dispatch.h: the calls that this file knows.
#define TG_IO_CALLS                                                                                       \
	" read pread64 recvfrom write pwrite64 sendto readv preadv preadv2 writev pwritev pwritev2 recvmsg" \
	" sendmsg sendfile splice copy_file_range "

static __always_inline struct tg_io_call tg_io_call_of(int number)
{
	switch (number) {
	case __NR_read: case __NR_pread64: case __NR_recvfrom:
		return (struct tg_io_call){ TG_READ, TG_FLAT };
	case __NR_write: case __NR_pwrite64: case __NR_sendto:
		return (struct tg_io_call){ TG_WRITE, TG_FLAT };
	case __NR_readv: case __NR_preadv: case __NR_preadv2:
		return (struct tg_io_call){ TG_READ, TG_VECTOR };
	case __NR_writev: case __NR_pwritev: case __NR_pwritev2:
		return (struct tg_io_call){ TG_WRITE, TG_VECTOR };
	case __NR_recvmsg:
		return (struct tg_io_call){ TG_READ, TG_MESSAGE };
	case __NR_sendmsg:
		return (struct tg_io_call){ TG_WRITE, TG_MESSAGE };
	}
	return (struct tg_io_call){ TG_NOT_IO };
}

// The descriptors that a call moved data from and to. -1 stands for the process's own memory.
struct tg_transfer {
	int from, to;
};

// Call this at tp_btf/sys_exit. Returns true, with `transfer` filled in, if a selected task's call moved
// data.
static __always_inline bool tg_selected_transfer(struct pt_regs *regs, long result, struct tg_transfer *transfer)
{
	const int msg_peek = 2;
	int number = tg_native_syscall(regs);
	enum tg_direction direction = tg_io_call_of(number).direction;
	bool splices = number == __NR_splice || number == __NR_copy_file_range;
	__u64 args[6];

	if (result <= 0 || (direction == TG_NOT_IO && !splices && number != __NR_sendfile) || !tg_selected())
		return false;
	tg_syscall_args(regs, args);
	if (number == __NR_sendfile)
		*transfer = (struct tg_transfer){ args[1], args[0] };
	else if (splices)
		*transfer = (struct tg_transfer){ args[0], args[2] };
	else
		*transfer = (struct tg_transfer){ direction == TG_READ ? args[0] : -1, direction == TG_WRITE ? args[0] : -1 };
	return !((number == __NR_recvfrom && args[3] & msg_peek) || (number == __NR_recvmsg && args[2] & msg_peek));
}
