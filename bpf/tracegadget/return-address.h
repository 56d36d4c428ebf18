// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds the address that a user function will return to.
#pragma once

#include "kernel-types.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct xol_area___tg_return {
	unsigned long vaddr;
};

struct mm_struct___tg_return {
	struct {
		struct xol_area___tg_return *xol_area;
	} uprobes_state;
};

struct return_instance___tg_return {
	unsigned long orig_ret_vaddr;
};

struct uprobe_task___tg_return {
	struct return_instance___tg_return *return_instances;
};

struct task_struct___tg_return {
	struct mm_struct___tg_return *mm;
	struct uprobe_task___tg_return *utask;
};

#pragma clang attribute pop

// Call this from a uprobe on a function's entry. Returns 0 if the address cannot be read.
static __always_inline __u64 tg_return_address(struct pt_regs *context)
{
	struct task_struct___tg_return *task = (void *)bpf_get_current_task();
	__u64 address = 0;

#ifdef __TARGET_ARCH_x86
	bpf_probe_read_user(&address, sizeof(address), (void *)PT_REGS_SP(context));
#else
	address = PT_REGS_RET(context);
#endif
	// A kernel return probe, perhaps another tool's, may have replaced the address with that of its
	// trampoline.
	if (address && address == BPF_CORE_READ(task, mm, uprobes_state.xol_area, vaddr))
		return BPF_CORE_READ(task, utask, return_instances, orig_ret_vaddr);
	return address;
}
