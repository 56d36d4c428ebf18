// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// One program for each shape of allocator function. gadget.yaml says which functions have which shape.
#include "allocator-calls.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct signal_struct {
	struct {
		int counter;
	} live;
};

#pragma clang attribute pop

// A size that overflows makes the call fail, and must not be taken for zero, which frees.
static __always_inline __u64 product(__u64 count, __u64 bytes)
{
	return count * bytes ?: (count && bytes ? -1 : 0);
}

SEC("uprobe")
int BPF_UPROBE(malloc_entered, __u64 bytes)
{
	return enter(ctx, (struct request){ KIND_MALLOC, .bytes = bytes });
}

SEC("uprobe")
int BPF_UPROBE(calloc_entered, __u64 count, __u64 bytes)
{
	return enter(ctx, (struct request){ KIND_CALLOC, .bytes = product(count, bytes) });
}

SEC("uprobe")
int BPF_UPROBE(aligned_entered, __u64 alignment, __u64 bytes)
{
	return enter(ctx, (struct request){ KIND_ALIGNED, .bytes = bytes });
}

SEC("uprobe")
int BPF_UPROBE(posix_entered, __u64 out, __u64 alignment, __u64 bytes)
{
	return enter(ctx, (struct request){ KIND_ALIGNED, .bytes = bytes, .out = out, .contract = STORES_BLOCK });
}

SEC("uprobe")
int BPF_UPROBE(realloc_entered, __u64 old, __u64 bytes)
{
	return enter(ctx, (struct request){ KIND_REALLOC, .bytes = bytes, .old_address = old });
}

SEC("uprobe")
int BPF_UPROBE(reallocf_entered, __u64 old, __u64 bytes)
{
	return enter(ctx, (struct request){ KIND_REALLOC, .bytes = bytes, .old_address = old, .contract = ALWAYS_FREES });
}

SEC("uprobe")
int BPF_UPROBE(reallocarray_entered, __u64 old, __u64 count, __u64 bytes)
{
	return enter(ctx, (struct request){ KIND_REALLOC, .bytes = product(count, bytes), .old_address = old });
}

SEC("uprobe")
int BPF_UPROBE(xallocx_entered, __u64 old, __u64 bytes, __u64 extra)
{
	return enter(ctx, (struct request){ KIND_REALLOC, .bytes = bytes, .slack = extra, .old_address = old, .contract = RETURNS_SIZE });
}

SEC("uprobe")
int BPF_UPROBE(heap_malloc_entered, __u64 heap, __u64 bytes)
{
	return enter(ctx, (struct request){ KIND_MALLOC, .bytes = bytes, .heap = heap });
}

SEC("uprobe")
int BPF_UPROBE(heap_calloc_entered, __u64 heap, __u64 count, __u64 bytes)
{
	return enter(ctx, (struct request){ KIND_CALLOC, .bytes = product(count, bytes), .heap = heap });
}

SEC("uprobe")
int BPF_UPROBE(heap_realloc_entered, __u64 heap, __u64 old, __u64 bytes)
{
	return enter(ctx, (struct request){ KIND_REALLOC, .bytes = bytes, .old_address = old, .heap = heap });
}

// For no bytes, operator new asks malloc for one.
SEC("uprobe")
int BPF_UPROBE(new_entered, __u64 bytes)
{
	return enter_wrapper(ctx, (struct request){ KIND_NEW, .bytes = bytes, .slack = !bytes });
}

SEC("uprobe")
int BPF_UPROBE(aligned_new_entered, __u64 bytes, __u64 alignment)
{
	return enter_wrapper(ctx, (struct request){ KIND_NEW, .bytes = bytes, .slack = alignment });
}

SEC("uprobe")
int BPF_UPROBE(array_new_entered, __u64 count, __u64 bytes)
{
	return enter_wrapper(ctx, (struct request){ KIND_NEW, .bytes = product(count, bytes) });
}

SEC("uprobe")
int BPF_UPROBE(copy_entered, const char *original)
{
	return enter_wrapper(ctx, (struct request){ KIND_STRDUP, .contract = RETURNS_STRING });
}

SEC("uretprobe")
int BPF_URETPROBE(returned, __u64 result)
{
	leave(ctx, result);
	return 0;
}

SEC("uprobe")
int BPF_UPROBE(free_entered, __u64 address)
{
	release(address);
	return 0;
}

SEC("uprobe")
int BPF_UPROBE(heap_destroyed, __u64 heap)
{
	end_heap(heap, true);
	return 0;
}

SEC("uprobe")
int BPF_UPROBE(heap_deleted, __u64 heap)
{
	end_heap(heap, false);
	return 0;
}

SEC("tp_btf/sched_process_exec")
int BPF_PROG(replaced, struct task_struct___tg *task)
{
	int tgid = task->tgid;

	bpf_map_delete_elem(&lives, &tgid);
	return 0;
}

SEC("tp_btf/sched_process_exit")
int BPF_PROG(exited, struct task_struct___tg *task)
{
	int tgid = task->tgid;

	if (!BPF_CORE_READ((struct signal_struct *)task->signal, live.counter))
		bpf_map_delete_elem(&lives, &tgid);
	return 0;
}

SEC("syscall")
int report(void *context)
{
	report_blocks();
	return 0;
}
