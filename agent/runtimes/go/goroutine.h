// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds the running goroutine and its stack. go.ts has the same facts for bpftrace scripts, and their sources.
// This header serves the agent's own programs, and is not part of the gadget ABI.
#pragma once

// Go keeps a pointer to the running goroutine in a register. The argument is a uprobe's context.
#ifdef __TARGET_ARCH_x86
#define GOROUTINE(context) ((context)->r14)
#else
#define GOROUTINE(context) (((struct user_pt_regs *)(context))->regs[28])
#endif
