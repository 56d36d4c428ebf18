// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Recognises the system calls that read and write through a descriptor.
#pragma once

#include "syscall.h"

enum tg_direction { TG_NOT_IO, TG_READ, TG_WRITE };

// How a call's second argument gives its memory.
enum tg_buffer_form { TG_FLAT, TG_VECTOR, TG_MESSAGE };

struct tg_io_call {
	enum tg_direction direction;
	enum tg_buffer_form form;
};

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
