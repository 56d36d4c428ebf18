// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// One hook on system calls for all of a node's traces. Each trace's programs have a slot, and a set of slots is a
// mask of bits. The hook finds the slots that want the call and select the task, and runs only those.
#include "tracegadget/select.h"
#include "tracegadget/syscall-names.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// The kernel allows 33 tail calls in one run, and one may lead here from a kernel function.
#define SLOTS 31
#define MAX_CALLS 1024

// The kernel's statistics credit a tail call's time to its caller. While this is set, we time each slot ourselves.
volatile bool is_timed;
// Whether seccomp's function returns true for a call that may go ahead. The older function returns 0.
const volatile bool permits_with_true;
const volatile bool has_relays;

// The slots that want one call.
struct wanted {
	__u32 at_entry, at_exit;
	// These want the call's exit in every task.
	__u32 from_anyone;
	// These have programs at both ends, so they need the exit of any call whose entry they have seen.
	__u32 paired;
};

// Indexed by `enum tg_call`.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_CALLS);
	__type(key, enum tg_call);
	__type(value, struct wanted);
} wanted SEC(".maps");

// The slots with a verdict on one cgroup, and those of them that select it.
struct verdicts {
	__u32 decided, selecting;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 16384);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u64);
	__type(value, struct verdicts);
} verdicts SEC(".maps");

// The paired slots that have seen the entry of a thread's current call.
struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, __u32);
} entered SEC(".maps");

struct cpu_state {
	__u64 is_busy;
	// The calls that found this CPU's last run still under way, because that was preempted.
	__u64 skipped;
	__u64 spent_ns[SLOTS];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct cpu_state);
} cpu_states SEC(".maps");

#define PROGRAM_ARRAY(name, count)                     \
	struct {                                       \
		__uint(type, BPF_MAP_TYPE_PROG_ARRAY); \
		__uint(max_entries, count);            \
		__type(key, __u32);                    \
		__type(value, __u32);                  \
	} name SEC(".maps")

PROGRAM_ARRAY(entry_programs, SLOTS);
PROGRAM_ARRAY(exit_programs, SLOTS);
// Holds `dispatch_exit` for the relays, which are tiny programs that the agent attaches to kernel functions.
PROGRAM_ARRAY(relayed_to, 1);

// Returns those of the slots that may select the current task. Each slot follows its own nearest verdict, as
// tg_verdict_on does. A slot's program decides for itself again, so it is safe to return too many.
__noinline __u32 slots_selecting(__u32 undecided)
{
	if (tg_only_pid)
		return tg_current_is_selected() ? undecided : 0;

	struct cgroup___tg *cgroup = tg_task_cgroup(tg_current_task());
	__u32 selecting = 0;

	for (int level = 0; level < TG_NEAR_CGROUP_LEVELS; level++) {
		__u64 id = cgroup->kn->id;
		struct verdicts *found = bpf_map_lookup_elem(&verdicts, &id);

		if (found) {
			selecting |= undecided & found->selecting;
			undecided &= ~found->decided;
		}

		struct cgroup_subsys_state___tg *parent = cgroup->self.parent;

		if (!undecided || !parent)
			return selecting;
		cgroup = parent->cgroup;
	}
	return selecting | undecided;
}

// A tail call replaces only the function that makes it. So from a function of its own, it comes back like a call.
static __noinline int run_program(void *context, void *programs, __u32 slot)
{
	int result = 0;

	bpf_tail_call(context, programs, slot);
	// Without this the compiler would know the result, and with it leave out the call.
	barrier_var(result);
	return result;
}

static __always_inline void run_slots(void *context, void *programs, __u32 slots)
{
	__u32 first = 0;
	struct cpu_state *cpu = bpf_map_lookup_elem(&cpu_states, &first);

	if (!cpu)
		return;
	// The kernel keeps a hook from running twice on one CPU, and may give a program one stack for each CPU. But two
	// relays are two hooks that lead to the same programs.
	if (has_relays && __sync_lock_test_and_set(&cpu->is_busy, 1)) {
		__sync_fetch_and_add(&cpu->skipped, 1);
		return;
	}

	__u64 since_ns = is_timed ? bpf_ktime_get_ns() : 0;

	for (__u32 slot = 0; slots && slot < SLOTS; slot++, slots >>= 1) {
		if (!(slots & 1))
			continue;
		run_program(context, programs, slot);
		if (since_ns) {
			__u64 now_ns = bpf_ktime_get_ns();

			cpu->spent_ns[slot] += now_ns - since_ns;
			since_ns = now_ns;
		}
	}
	cpu->is_busy = 0;
}

static __always_inline struct wanted *wanted_of(struct pt_regs *regs)
{
	enum tg_call call = tg_call_of(regs);

	return bpf_map_lookup_elem(&wanted, &call);
}

static __always_inline __u32 *entered_slots(__u64 flags)
{
	return bpf_task_storage_get(&entered, bpf_get_current_task_btf(), NULL, flags);
}

SEC("tp_btf/sys_enter")
int dispatch_entry(__u64 *context)
{
	struct wanted *want = wanted_of((void *)context[0]);
	__u32 slots = want && want->at_entry ? slots_selecting(want->at_entry) : 0;

	if (!want || !slots)
		return 0;

	__u32 *noted = slots & want->paired ? entered_slots(BPF_LOCAL_STORAGE_GET_F_CREATE) : NULL;

	if (noted)
		*noted = slots & want->paired;
	run_slots(context, &entry_programs, slots);
	return 0;
}

static __always_inline int on_exit(void *context, struct pt_regs *regs)
{
	struct wanted *want = wanted_of(regs);

	if (!want || !want->at_exit)
		return 0;

	__u32 slots = slots_selecting(want->at_exit) | want->from_anyone;
	__u32 *noted = want->paired ? entered_slots(0) : NULL;

	if (noted) {
		slots |= *noted & want->at_exit;
		*noted = 0;
	}
	if (slots)
		run_slots(context, &exit_programs, slots);
	return 0;
}

// This also serves at the end of a system call's own function, which has the same two arguments.
SEC("tp_btf/sys_exit")
int dispatch_exit(__u64 *context)
{
	return on_exit(context, (void *)context[0]);
}

// A call that seccomp refuses never reaches its function. The agent always aims this at seccomp's own function.
SEC("tp_btf/sys_exit")
int dispatch_refusal(__u64 *context)
{
	__u64 result = 0;

	bpf_get_func_ret(context, &result);
	if (permits_with_true ? (__u8)result : !(int)result)
		return 0;
	return on_exit(context, (void *)bpf_task_pt_regs(bpf_get_current_task_btf()));
}
