// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Defines a program on system calls that can share one hook with those of all other traces, so that a process which
// is not traced pays for one program however many run. bpf/syscall-dispatch.bpf.c is that hook.
//
// `calls` is a string of the calls' names, as syscall-names.h has them, with spaces between. The shared hook runs the
// program only for those calls, and only in tasks that the trace selects, or selected at the call's entry. Put
// "anyone:" before a name to get that call from every task. The agent may also attach the program to the tracepoint
// itself, so the program must still test the call's number and `tg_selected`. It must make no tail call.
#pragma once

#include "syscall.h"

#define TG_ALL_CALLS " * "

// The agent sets this in a copy of the program that runs when seccomp refuses a call, where it is passed nothing.
const volatile bool tg_after_seccomp;

static __always_inline long tg_result_in(struct pt_regs *regs)
{
	long result = PT_REGS_RC(regs);

	return tg_syscall_is_32bit() ? (int)result : result;
}

#define TG_FOR_CALLS(section, calls) SEC(section) __attribute__((btf_decl_tag("tg_calls " calls)))

// The parameters are the registers and the call's number. As with BPF_PROG, the body also has the context `ctx`.
#define TG_SYSCALL_ENTRY(name, calls, parameters...)                    \
	static __always_inline int name##_body(__u64 *ctx, parameters); \
	TG_FOR_CALLS("tp_btf/sys_enter", calls) int name(__u64 *ctx)    \
	{                                                               \
		return name##_body(ctx, (void *)ctx[0], ctx[1]);        \
	}                                                               \
	static __always_inline int name##_body(__u64 *ctx, parameters)

// The parameters are the registers and the call's result.
#define TG_SYSCALL_EXIT(name, calls, parameters...)                                                           \
	static __always_inline int name##_body(__u64 *ctx, parameters);                                       \
	TG_FOR_CALLS("tp_btf/sys_exit", calls) int name(__u64 *ctx)                                           \
	{                                                                                                     \
		bool is_refused = tg_after_seccomp;                                                           \
		void *regs = (void *)(is_refused ? bpf_task_pt_regs(bpf_get_current_task_btf()) : ctx[0]); \
		return name##_body(ctx, regs, is_refused ? tg_result_in(regs) : ctx[1]);                      \
	}                                                                                                     \
	static __always_inline int name##_body(__u64 *ctx, parameters)
