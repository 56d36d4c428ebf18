// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Recognises the system calls that set sockets up, from 64-bit and 32-bit programs.
#pragma once

#include "syscall.h"

// The values are those of socketcall's first argument.
enum tg_socket_call { TG_NO_SOCKET_CALL, TG_SOCKET_BIND = 2, TG_SOCKET_CONNECT, TG_SOCKET_LISTEN, TG_SOCKET_ACCEPT };

// For dispatch.h: the calls that this file knows.
#define TG_SOCKET_CALLS " bind connect listen accept accept4 socketcall "

#define TG_NR32_SOCKETCALL TG_NR32(102, TG_NO_SYSCALL)
#define TG_SOCKETCALL_ACCEPT4 18

static __always_inline enum tg_socket_call tg_32bit_socket_call(struct pt_regs *regs)
{
	int number = tg_syscall_number(regs);
	__u64 args[6];

	if (number == TG_NR32_SOCKETCALL) {
		tg_syscall_args(regs, args);
		if (args[0] == TG_SOCKETCALL_ACCEPT4)
			return TG_SOCKET_ACCEPT;
		return args[0] >= TG_SOCKET_BIND && args[0] <= TG_SOCKET_ACCEPT ? args[0] : TG_NO_SOCKET_CALL;
	}
	if (number == TG_NR32(361, 282))
		return TG_SOCKET_BIND;
	if (number == TG_NR32(362, 283))
		return TG_SOCKET_CONNECT;
	if (number == TG_NR32(363, 284))
		return TG_SOCKET_LISTEN;
	return number == TG_NR32(364, 366) || number == TG_NR32(TG_NO_SYSCALL, 285) ? TG_SOCKET_ACCEPT : TG_NO_SOCKET_CALL;
}

// Call this at tp_btf/sys_exit.
static __always_inline enum tg_socket_call tg_socket_call_of(struct pt_regs *regs)
{
	if (tg_syscall_is_32bit())
		return tg_32bit_socket_call(regs);
	switch (tg_syscall_number(regs)) {
	case __NR_bind:
		return TG_SOCKET_BIND;
	case __NR_connect:
		return TG_SOCKET_CONNECT;
	case __NR_listen:
		return TG_SOCKET_LISTEN;
	case __NR_accept: case __NR_accept4:
		return TG_SOCKET_ACCEPT;
	}
	return TG_NO_SOCKET_CALL;
}

// The first two arguments of these calls.
struct tg_socket_args {
	int fd;
	const void *address;
};

static __always_inline struct tg_socket_args tg_socket_args_of(struct pt_regs *regs)
{
	__u64 args[6];
	__u32 packed[2];

	tg_syscall_args(regs, args);
	if (!tg_syscall_is_32bit() || tg_syscall_number(regs) != TG_NR32_SOCKETCALL)
		return (struct tg_socket_args){ args[0], (void *)args[1] };
	if (bpf_probe_read_user(packed, sizeof(packed), (void *)args[1]))
		return (struct tg_socket_args){ -1 };
	return (struct tg_socket_args){ packed[0], (void *)(__u64)packed[1] };
}
