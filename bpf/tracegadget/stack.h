// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Captures a stack trace as part of a key in a table of totals. The agent turns the addresses into names.
#pragma once

#include "layout.h"
#include "totals.h"

// The agent sets this from the `kernelStack` parameter.
const volatile bool tg_kernel_stacks;

struct tg_stack {
	__u32 pid;
	__u32 layout_id;
	__u64 kernel_frames[24];
	__u64 frames[64];
};

// Fills in the current task's stack. If a stack cannot be read, it is left with no frames.
static __always_inline void tg_read_stack(void *context, struct tg_stack *stack)
{
	stack->pid = tg_process_id(tg_current_task());
	stack->layout_id = tg_layout_id(tg_current_task());
	if (tg_kernel_stacks)
		bpf_get_stack(context, stack->kernel_frames, sizeof(stack->kernel_frames), 0);
	// Halfway through an exec, the registers still point into memory that the process has given up.
	if (!((struct mm_struct___tg_layout *)tg_current_task()->mm)->start_code)
		__builtin_memset(stack->frames, 0, sizeof(stack->frames));
	else
		bpf_get_stack(context, stack->frames, sizeof(stack->frames), BPF_F_USER_STACK);
}
