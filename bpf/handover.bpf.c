// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Lets one set of uprobes take over from another at the same places, so that every hit is handled exactly once.
// Each set is a generation. Its links lead to copies of `relay`, which tail-call the real programs, so those need
// not know of any of this. agent/attach/uprobes/relays.ts makes the copies and steps through the phases.
//
// At a hit the kernel runs the newest links first. So the new generation chooses for the thread, and the old one
// obeys. A flag that both read could change between the two.
#include "tracegadget/kernel-types.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define GENERATIONS 64

enum phase {
	// Only the serving generation runs.
	STEADY,
	// The next generation is being attached, and leaves every hit to the serving one.
	ATTACHING,
	// The next generation takes each thread over at its next hit.
	TAKING_OVER,
};

enum choice { DECLINED, TAKEN };

struct thread_in_file {
	__u32 tid, file;
};

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 256);
	__type(key, __u32);
	__type(value, __u32);
} programs SEC(".maps");

// For each file, the phase times GENERATIONS plus the serving generation. One byte is never read half written.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 256);
	__type(key, __u32);
	__type(value, __u8);
} turns SEC(".maps");

// TAKEN lasts to the end of the handover. DECLINED lasts until the old generation has handled that hit.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 8192);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct thread_in_file);
	__type(value, __u8);
} choices SEC(".maps");

// A number that the agent replaces in each copy of the program.
#define BLANK(mark)                                                   \
	({                                                            \
		__u64 value;                                          \
		asm volatile("%0 = %1" : "=r"(value) : "i"(mark));    \
		value;                                                \
	})

static __always_inline bool has_turn(__u32 file, __u32 generation)
{
	volatile __u8 *stored = bpf_map_lookup_elem(&turns, &file);

	if (!stored)
		return false;

	__u8 turn = *stored, phase = turn / GENERATIONS, serving = turn % GENERATIONS;

	if (phase == STEADY)
		return generation == serving;

	struct thread_in_file key = { .tid = bpf_get_current_pid_tgid(), .file = file };
	__u8 *choice = bpf_map_lookup_elem(&choices, &key);

	if (generation == serving) {
		if (choice && *choice == TAKEN)
			return false;
		if (choice)
			bpf_map_delete_elem(&choices, &key);
		return true;
	}
	if (choice)
		return *choice == TAKEN;

	__u8 chosen = phase == TAKING_OVER ? TAKEN : DECLINED;

	// A thread for which there is no room stays with the old generation.
	return !bpf_map_update_elem(&choices, &key, &chosen, BPF_ANY) && chosen == TAKEN;
}

SEC("uprobe")
int relay(void *ctx)
{
	if (has_turn(BLANK(0x7467f11e), BLANK(0x74676e6e)))
		bpf_tail_call(ctx, &programs, BLANK(0x74675107));
	return 0;
}
