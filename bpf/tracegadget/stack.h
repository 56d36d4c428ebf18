// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// A user stack in a key of totals. The agent names its frames.
#pragma once

#include "totals.h"

struct tg_stack {
	__u64 pid;
	__u64 frames[64];
};

// A stack that cannot be read has no frames.
static __always_inline void tg_read_user_stack(void *context, struct tg_stack *stack)
{
	stack->pid = tg_process_id(tg_current_task());
	bpf_get_stack(context, stack->frames, sizeof(stack->frames), BPF_F_USER_STACK);
}
