// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reads a system call at tp_btf/sys_exit, where its arguments and result are both at hand.
// That hook needs no tracefs and, unlike the per-call tracepoints, also sees 32-bit programs.
#pragma once

#include <asm/unistd.h>
#include "kernel-types.h"

// Stands for a call that the architecture lacks. The kernel itself uses -1 for "no call".
#define TG_NO_SYSCALL (-2)

#if defined(__TARGET_ARCH_x86)

#define TG_NR32(i386, arm) (i386)

static __always_inline int tg_syscall_number(struct pt_regs *regs)
{
	return regs->orig_rax;
}

// What the result's register held when the call began.
static __always_inline long tg_syscall_initial_result(struct pt_regs *regs)
{
	return regs->orig_rax;
}

static __always_inline bool tg_syscall_is_32bit(void)
{
	return tg_current_task()->thread_info.status & 0x2; // TS_COMPAT
}

static __always_inline void tg_syscall_args(struct pt_regs *regs, __u64 args[6])
{
	if (tg_syscall_is_32bit()) {
		args[0] = (__u32)regs->rbx;
		args[1] = (__u32)regs->rcx;
		args[2] = (__u32)regs->rdx;
		args[3] = (__u32)regs->rsi;
		args[4] = (__u32)regs->rdi;
		args[5] = (__u32)regs->rbp;
		return;
	}
	// Without this the compiler merges both branches into loads at a variable offset.
	barrier_var(regs);
	args[0] = regs->rdi;
	args[1] = regs->rsi;
	args[2] = regs->rdx;
	args[3] = regs->r10;
	args[4] = regs->r8;
	args[5] = regs->r9;
}

#elif defined(__TARGET_ARCH_arm64)

#define TG_NR32(i386, arm) (arm)
#define __NR_open TG_NO_SYSCALL
#define __NR_creat TG_NO_SYSCALL

struct pt_regs___tg {
	__u64 regs[31];
	__u64 orig_x0;
	__s32 syscallno;
} __attribute__((preserve_access_index));

static __always_inline int tg_syscall_number(struct pt_regs *regs)
{
	return ((struct pt_regs___tg *)regs)->syscallno;
}

static __always_inline long tg_syscall_initial_result(struct pt_regs *regs)
{
	return ((struct pt_regs___tg *)regs)->orig_x0;
}

static __always_inline bool tg_syscall_is_32bit(void)
{
	return tg_current_task()->thread_info.flags & (1 << 22); // TIF_32BIT
}

static __always_inline void tg_syscall_args(struct pt_regs *regs, __u64 args[6])
{
	struct pt_regs___tg *saved = (void *)regs;

	args[0] = saved->orig_x0;
	args[1] = saved->regs[1];
	args[2] = saved->regs[2];
	args[3] = saved->regs[3];
	args[4] = saved->regs[4];
	args[5] = saved->regs[5];
}

#else
#error "tracegadget supports x86-64 and arm64"
#endif

// Whether `number` is the wanted call, given that call's numbers for 64-bit and 32-bit programs. The numbers
// are compared first, so that other calls never pay for reading the task.
static __always_inline bool tg_syscall_is(int number, int native, int compat)
{
	if (number != native && number != compat)
		return false;
	return number == (tg_syscall_is_32bit() ? compat : native);
}

// The call's number, or -1 for a 32-bit call, whose numbers mean other things.
static __always_inline int tg_native_syscall(struct pt_regs *regs)
{
	return tg_syscall_is_32bit() ? -1 : tg_syscall_number(regs);
}

// The error number in a call's result, or 0.
static __always_inline int tg_errno(long result)
{
	return result < 0 && result >= -4095 ? -result : 0;
}

#define TG_ENOSYS 38
#define TG_SIGSYS 31

struct task_struct___tg_seccomp {
	struct {
		int mode;
	} seccomp;
	struct {
		struct {
			unsigned long sig[1];
		} signal;
	} pending;
} __attribute__((preserve_access_index));

static __always_inline bool tg_under_seccomp(void)
{
	struct task_struct___tg_seccomp *task = (void *)tg_current_task();

	return bpf_core_field_exists(task->seccomp.mode) && task->seccomp.mode;
}

// Corrects the result that sys_exit gives. When seccomp answers a call with SIGSYS, the kernel restores the
// registers, so the call would seem to return its own number (on arm64, its first argument). This gives -ENOSYS.
static __always_inline long tg_syscall_result(struct pt_regs *regs, long result)
{
	if ((int)result != (int)tg_syscall_initial_result(regs) || !tg_under_seccomp())
		return result;

	struct task_struct___tg_seccomp *task = (void *)tg_current_task();

	return task->pending.signal.sig[0] >> (TG_SIGSYS - 1) & 1 ? -TG_ENOSYS : result;
}
