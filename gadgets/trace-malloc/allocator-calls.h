// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Follows a thread's calls into an allocator, so that each allocation counts once and under the program's own caller.
//
// Allocators call themselves, so only the outermost call counts. But operator new may throw and never return, so it
// must not hide the calls that follow it. It is therefore a "wrapper", as is strdup. A wrapper lends its stack to the
// allocation that it makes, and counts by itself only if it returns without having made one.
#pragma once

#include "blocks.h"

#include <tracegadget/return-address.h>
#include <tracegadget/thread-state.h>

// No allocator needs this much stack, so a call that lies further below is not nested in it.
#define MAX_NESTED_STACK_BYTES 65536
#define MAX_STRING_PIECES 256

enum contract {
	// Returns the block or NULL. If there is an old block, failure keeps it, and a size of zero frees it.
	RETURNS_BLOCK,
	// Like RETURNS_BLOCK, but failure frees the old block too.
	ALWAYS_FREES,
	// Returns an error number, and on success stores the block at `out`.
	STORES_BLOCK,
	// Resizes the old block in place to between `bytes` and `bytes + slack`, and returns its size.
	RETURNS_SIZE,
	// Returns a string, whose length gives the size.
	RETURNS_STRING,
};

struct request {
	enum kind kind;
	enum contract contract;
	__u64 bytes, old_address, out, heap;
	// For a wrapper, how many more bytes it may ask for in order to align the block.
	__u64 slack;
};

struct call {
	// The stack pointer at the entry, or zero if no call is under way.
	__u64 frame;
	__u64 entry, caller;
	struct request request;
	// The block that is being resized. It leaves the table at the entry, because by the time of the return another
	// thread may have been given its address.
	struct block old;
	bool has_stack;
	struct site site;
	struct sample sample;
};

struct thread {
	struct call wrapper, plain;
	// Only the first allocation after a wrapper's entry is the wrapper's own. Later ones may be a new-handler's, or
	// come after an exception.
	bool is_wrapper_fresh;
	bool is_plain_for_wrapper;
	char text[512];
};
TG_THREAD_STATE(threads, struct thread);

TG_LIVE_PARAM(__u64, min_bytes);

// Whether the function that is being entered was reached from this call, by a further call or by a tail call.
static __always_inline bool is_inside(struct call *call, struct pt_regs *context, __u64 caller)
{
	__u64 depth = call->frame - PT_REGS_SP(context);

	if (!call->frame || depth > MAX_NESTED_STACK_BYTES)
		return false;
	return depth || (caller == call->caller && PT_REGS_IP(context) != call->entry);
}

// On x86-64 some exits are seen only after the return address has left the stack.
static __always_inline bool is_leaving(struct call *call, struct pt_regs *context)
{
	return call->frame && PT_REGS_SP(context) - call->frame <= sizeof(void *);
}

// The function has no frame yet, so a walk of the frames skips its caller, unless the kernel makes up for that.
static __always_inline void read_stack(struct pt_regs *context, struct call *call)
{
	__u64 *frames = call->site.key.stack.frames;

	tg_read_stack(context, &call->site.key.stack);
	if (frames[1] == call->caller)
		bpf_get_stack(context, frames, FRAME_COUNT * sizeof(__u64), BPF_F_USER_STACK | 1);
	frames[0] = call->caller;
	call->has_stack = true;
	choose(&call->sample, call->caller, call->request.bytes);
}

static __always_inline void begin(struct call *call, struct pt_regs *context, __u64 caller, struct request *request)
{
	call->frame = PT_REGS_SP(context);
	call->entry = PT_REGS_IP(context);
	call->caller = caller;
	call->request = *request;
	call->site.key.kind = request->kind;
	call->has_stack = false;
	call->sample.ticket = 0;
}

static __always_inline int enter_wrapper(struct pt_regs *context, struct request request)
{
	struct thread *thread = tg_selected_state(&threads);

	if (!thread)
		return 0;

	__u64 caller = tg_return_address(context);

	if (is_inside(&thread->plain, context, caller))
		return 0;
	// One form of operator new often calls another.
	if (thread->is_wrapper_fresh && is_inside(&thread->wrapper, context, caller) &&
	    thread->wrapper.request.bytes == request.bytes)
		return 0;
	thread->plain.frame = 0;
	begin(&thread->wrapper, context, caller, &request);
	read_stack(context, &thread->wrapper);
	thread->is_wrapper_fresh = true;
	tg_unwind(context, thread->wrapper.sample.ticket);
	return 0;
}

static __always_inline int enter(struct pt_regs *context, struct request request)
{
	struct thread *thread = tg_selected_state(&threads);

	if (!thread)
		return 0;

	struct call *call = &thread->plain, *wrapper = &thread->wrapper;
	__u64 caller = tg_return_address(context);

	if (is_inside(call, context, caller))
		return 0;
	if (!is_inside(wrapper, context, caller))
		wrapper->frame = 0;
	begin(call, context, caller, &request);
	call->old = release(request.old_address);
	thread->is_plain_for_wrapper = wrapper->frame && thread->is_wrapper_fresh && request.bytes >= wrapper->request.bytes;
	thread->is_wrapper_fresh = false;
	if (!thread->is_plain_for_wrapper) {
		if (request.bytes + request.slack >= min_bytes)
			read_stack(context, call);
	} else if (request.bytes - wrapper->request.bytes <= wrapper->request.slack) {
		call->request.bytes = wrapper->request.bytes;
	}
	tg_unwind(context, call->sample.ticket);
	return 0;
}

// Counts a block under the stack of `origin`.
static __always_inline void record(struct call *origin, __u64 heap, __u64 address, __u64 bytes)
{
	// Whatever was there has been freed in a way that is not probed, or was counted by a nested call.
	release(address);
	if (origin->has_stack && bytes >= min_bytes)
		keep(address, (struct block){ identify(&origin->site, heap), bytes, origin->sample });
}

// Returns the block that a call has allocated, or 0 if it has failed.
static __always_inline __u64 block_of(struct request *request, __u64 result)
{
	__u64 address = 0;

	switch (request->contract) {
	case STORES_BLOCK:
		if (!(int)result && bpf_probe_read_user(&address, sizeof(address), (void *)request->out))
			tg_count_lost();
		return address;
	case RETURNS_SIZE:
		if (result < request->bytes)
			return 0;
		request->bytes = result - request->bytes < request->slack ? result : request->bytes + request->slack;
		return request->old_address;
	default:
		return result;
	}
}

static __always_inline void leave_plain(struct thread *thread, __u64 result)
{
	struct call *call = &thread->plain;
	struct request *request = &call->request;
	__u64 address = block_of(request, result);

	call->frame = 0;
	if (!address) {
		if (call->old.site && request->bytes && request->contract != ALWAYS_FREES)
			keep(request->old_address, call->old);
		return;
	}
	if (thread->is_plain_for_wrapper) {
		thread->wrapper.frame = 0;
		call = &thread->wrapper;
	}
	record(call, request->heap, address, request->bytes);
}

// The size of a string with its NUL, up to 128 KiB.
static __always_inline __u64 string_bytes(struct thread *thread, __u64 address)
{
	const long piece = sizeof(thread->text);

	for (int i = 0; i < MAX_STRING_PIECES; i++) {
		long bytes = bpf_probe_read_user_str(thread->text, piece, (void *)address + i * (piece - 1));

		if (bytes < piece) {
			barrier_var(bytes);
			return i * (piece - 1) + (bytes > 0 ? bytes : 0);
		}
	}
	return MAX_STRING_PIECES * piece;
}

static __always_inline void leave(struct pt_regs *context, __u64 result)
{
	struct thread *thread = tg_existing_state(&threads);

	if (!thread)
		return;
	if (is_leaving(&thread->plain, context)) {
		leave_plain(thread, result);
		return;
	}

	struct call *wrapper = &thread->wrapper;

	if (!is_leaving(wrapper, context))
		return;
	wrapper->frame = 0;
	// After an exception, this may be some other function's return.
	if (!result || (PT_REGS_IP(context) != wrapper->caller && tg_return_address(context) != wrapper->caller))
		return;
	if (wrapper->request.contract == RETURNS_STRING)
		wrapper->request.bytes = string_bytes(thread, result);
	// The verifier would otherwise check the rest once for each length of string.
	record(wrapper, 0, result, *(volatile __u64 *)&wrapper->request.bytes);
}
