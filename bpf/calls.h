// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Pairs the probes on a function's exits with the probe on its entry. A function that ends in a tail call
// shares the callee's exits, so a hit on an exit is this function's return only if the stack is the same as
// at its entry. agent/sites/returns/return-plan.ts decides where the probes go.
// This header is not part of the gadget ABI.
#pragma once

#include <runtimes/go/goroutine.h>
#include <tracegadget/events.h>
#include <tracegadget/return-address.h>

#define MAX_PENDING_CALLS 16384
#define E2BIG 7

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct task_struct___calls {
	__u64 self_exec_id;
	int exit_state;
	int tgid;
};

#pragma clang attribute pop

// In the order of EXIT_KINDS in agent/sites/returns/return-plan.ts.
enum exit_kind { EXIT_RETURN, EXIT_KERNEL, EXIT_DEPARTURE, EXIT_AFTER_CALL };

// Identifies a call in progress. The key holds the process and not the thread, because a fiber may return on
// another thread.
struct call_key {
	__u32 tgid, probe;
	// For Go, these are the goroutine and the distance from the top of its stack. For other code they are
	// zero and the stack pointer.
	__u64 goroutine, frame;
	__u64 return_address;
};

struct pending_call {
	__u64 leader, exec_id;
	__u64 registers;
	// The number of pending calls with this key. It exceeds one if greenlets take turns on one stack, or if
	// an exception skipped an earlier call's exit.
	__u32 count;
	bool has_overlapped;
	// Set once a return has been reported, so that the probe after the call does not report it again.
	bool just_returned;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_PENDING_CALLS);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct call_key);
	__type(value, struct pending_call);
} pending_calls SEC(".maps");

static __always_inline __u64 mix(__u64 hash, __u64 value)
{
	return (hash ^ (hash >> 29) ^ value) * 0x9e3779b97f4a7c15;
}

#ifdef __TARGET_ARCH_x86

#define RETURN_ADDRESS_BYTES 8
#define BREAKPOINT ((__u8)0xcc)

// Hashes the callee-saved registers. They are the same at a call's entry and exit, so they tell apart calls
// that share a stack.
static __always_inline __u64 preserved_registers(struct pt_regs *regs)
{
	return mix(mix(mix(mix(mix(mix(0, regs->rbx), regs->rbp), regs->r12), regs->r13), regs->r14), regs->r15);
}

#else

#define RETURN_ADDRESS_BYTES 0
#define BREAKPOINT ((__u32)0xd42000a0)

static __always_inline __u64 preserved_registers(struct pt_regs *context)
{
	struct user_pt_regs *regs = (void *)context;
	__u64 hash = 0;

#pragma unroll
	for (int number = 19; number <= 29; number++)
		hash = mix(hash, regs->regs[number]);
	return hash;
}

#endif

static __always_inline bool has_returned(enum exit_kind kind)
{
	return kind == EXIT_KERNEL || kind == EXIT_AFTER_CALL;
}

// Builds the key of the current call. At a return instruction or a tail call, the stack is the same as at the
// entry. `is_back` says that the function has already returned to its caller.
static __always_inline void describe_call(struct call_key *key, struct pt_regs *regs, __u32 probe, bool is_back)
{
	__u64 stack_pointer = PT_REGS_SP(regs), instruction = PT_REGS_IP(regs);

	*key = (struct call_key){
		.tgid = bpf_get_current_pid_tgid() >> 32,
		.probe = probe,
		.frame = stack_pointer - (is_back ? RETURN_ADDRESS_BYTES : 0),
		.return_address = is_back ? instruction : tg_return_address(regs),
	};
}

// A goroutine's struct starts with the bounds of its stack. If the frame is outside them, the guess was wrong.
static __always_inline bool make_relative_to(struct call_key *key, __u64 goroutine)
{
	struct {
		__u64 low, high;
	} stack;

	if (bpf_probe_read_user(&stack, sizeof(stack), (void *)goroutine) || key->frame < stack.low ||
	    key->frame >= stack.high)
		return false;
	key->goroutine = goroutine;
	key->frame = stack.high - key->frame;
	return true;
}

// Go moves a stack to grow it, so a Go frame is identified by its distance from the top of the stack.
static __always_inline bool make_relative_to_goroutine(struct call_key *key, struct pt_regs *regs)
{
	if (make_relative_to(key, GOROUTINE(regs)))
		return true;
#ifdef __TARGET_ARCH_x86
	// Assembly, and all of Go before 1.17, has the goroutine only in the last thread-local variable.
	__u64 goroutine;

	if (!bpf_probe_read_user(&goroutine, sizeof(goroutine), (void *)tg_current_task()->thread.fsbase - 8))
		return make_relative_to(key, goroutine);
#endif
	return false;
}

// Returns a number that identifies one call, and is the same at the call's entry and at its return.
static __always_inline __u64 call_number(struct call_key *key, __u64 registers)
{
	return mix(mix(mix(mix(registers, key->tgid), key->goroutine), key->frame), key->return_address);
}

// Drops a pending call and counts its return as lost, unless the process has since ended or executed another
// program, in which case no return will come.
static long forget_call(void *map, struct call_key *key, struct pending_call *call, void *unused)
{
	struct task_struct___calls *leader = (void *)call->leader;

	if (BPF_CORE_READ(leader, tgid) == key->tgid && BPF_CORE_READ(leader, self_exec_id) == call->exec_id &&
	    !BPF_CORE_READ(leader, exit_state))
		tg_count_lost();
	bpf_map_delete_elem(map, key);
	return 0;
}

// Records that a selected task has entered a function, and returns the call's number.
static __always_inline __u64 begin_call(struct pt_regs *regs, __u32 probe, bool is_go)
{
	struct task_struct___tg *task = tg_current_task();
	struct call_key key;

	describe_call(&key, regs, probe, false);
	is_go = is_go && make_relative_to_goroutine(&key, regs);

	// Go preserves no registers.
	__u64 registers = preserved_registers(regs) * !is_go;
	struct pending_call *known = bpf_map_lookup_elem(&pending_calls, &key);
	struct pending_call call = { .exec_id = task->self_exec_id, .registers = registers, .count = 1 };

	bpf_core_read(&call.leader, sizeof(call.leader), &task->group_leader);
	// A Go function starts again once its stack has grown, and that is still one call.
	if (known && !is_go) {
		call.count += known->count;
		call.has_overlapped = true;
	}

	long error = bpf_map_update_elem(&pending_calls, &key, &call, BPF_ANY);

	// Calls that never return would fill the table for good. They look like any other call, so a full table
	// is emptied.
	if (error == -E2BIG) {
		bpf_for_each_map_elem(&pending_calls, forget_call, NULL, 0);
		error = bpf_map_update_elem(&pending_calls, &key, &call, BPF_ANY);
	}
	if (error)
		tg_count_lost();
	return call_number(&key, registers);
}

static __always_inline bool has_probe_at(__u64 address)
{
	typeof(BREAKPOINT) instruction = 0;

	bpf_probe_read_user(&instruction, sizeof(instruction), (void *)address);
	return instruction == BREAKPOINT;
}

// Returns whether this exit is the return of a call that begin_call recorded. If so, sets `number` to the
// call's number.
static __always_inline bool end_call(struct pt_regs *regs, struct call_key key, enum exit_kind kind, __u64 *number)
{
	struct pending_call *call = bpf_map_lookup_elem(&pending_calls, &key);

	if (!call && make_relative_to_goroutine(&key, regs))
		call = bpf_map_lookup_elem(&pending_calls, &key);
	if (!call)
		return false;
	if (kind == EXIT_AFTER_CALL && call->just_returned) {
		call->just_returned = false;
		return false;
	}
	if (kind == EXIT_DEPARTURE) {
		if (has_probe_at(key.return_address))
			return false;
		tg_count_lost();
	}
	// Some languages preserve different registers from C, so the exit's registers are used only if calls
	// overlapped.
	*number = call_number(&key, call->has_overlapped ? preserved_registers(regs) : call->registers);
	call->just_returned = kind == EXIT_RETURN || kind == EXIT_KERNEL;
	if (!--call->count)
		bpf_map_delete_elem(&pending_calls, &key);
	return kind != EXIT_DEPARTURE;
}
