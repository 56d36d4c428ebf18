// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Runs a gadget's uretprobe program at exits that the probed function shares with other functions, but only
// for the probed function's own calls. The gadget reads its own cookie from the links on those exits, so the
// gate cannot use that cookie, and has a program for each kind of exit instead.
#include "calls.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// agent/engines/gadget/return-gate.ts has the same two numbers.
#define MAX_RETURN_PROGRAMS 64
#define COOKIE_IS_GO (1 << 8)

const volatile __u32 return_program_count;

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, MAX_RETURN_PROGRAMS);
	__type(key, __u32);
	__type(value, __u32);
} return_programs SEC(".maps");

SEC("uprobe")
int on_entry(struct pt_regs *ctx)
{
	__u64 cookie = bpf_get_attach_cookie(ctx);

	if (tg_selected())
		begin_call(ctx, cookie & ~COOKIE_IS_GO, cookie & COOKIE_IS_GO);
	return 0;
}

// Ends the pending call and tail-calls the gadget's program for it. Each probed function has its own link at
// a shared exit, so one hit needs to end only one call.
static __always_inline int leave(struct pt_regs *ctx, enum exit_kind kind)
{
	struct call_key key;
	__u64 number;

	describe_call(&key, ctx, 0, has_returned(kind));
	for (__u32 program = 0; program < return_program_count; program++) {
		key.probe = program;
		if (end_call(ctx, key, kind, &number)) {
			bpf_tail_call(ctx, &return_programs, program);
			tg_count_lost();
			break;
		}
	}
	return 0;
}

SEC("uprobe")
int on_return(struct pt_regs *ctx)
{
	return leave(ctx, EXIT_RETURN);
}

SEC("uretprobe")
int on_kernel(struct pt_regs *ctx)
{
	return leave(ctx, EXIT_KERNEL);
}

SEC("uprobe")
int on_departure(struct pt_regs *ctx)
{
	return leave(ctx, EXIT_DEPARTURE);
}

SEC("uprobe")
int on_after_call(struct pt_regs *ctx)
{
	return leave(ctx, EXIT_AFTER_CALL);
}
