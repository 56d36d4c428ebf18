// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Tells one layout of a process's memory from another, so that the agent names an address from the right files.
#pragma once

#include "kernel-types.h"

struct mm_struct___tg_layout {
	unsigned long start_code, end_code, start_stack;
} __attribute__((preserve_access_index));

// Returns a number that changes with each exec, and that a forked child shares with its parent. It is never zero.
// agent/stacks/address-spaces.ts computes the same number from /proc.
static __always_inline __u32 tg_layout_id(struct task_struct___tg *task)
{
	struct mm_struct___tg_layout *memory = (void *)task->mm;
	__u64 sum = memory->start_stack + 3 * memory->start_code + 5 * memory->end_code;

	return sum * 0x9e3779b97f4a7c15ULL >> 32 | 1;
}
