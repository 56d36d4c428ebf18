// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports which calls each program of a container makes, and leaves out the repeats.
#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/first-sight.h>
#include <tracegadget/iterators.h>
#include <tracegadget/processes.h>
#include <tracegadget/syscall-names.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct task_struct___profiled {
	__u64 start_time;
	struct {
		void *filter;
	} seccomp;
} __attribute__((preserve_access_index));

#define NO_CALL (-1)

enum abi { ABI_X86_64, ABI_X86, ABI_AARCH64, ABI_ARM };

struct call_event {
	struct tg_header header;
	enum tg_call name;
	int number;
	enum abi abi;
	bool by_runtime, missed_start;
};
TG_EVENT(call_event);

struct call_key {
	__u64 cgroup_id;
	char comm[16];
	int number;
	bool is_32bit, by_runtime, is_older, padding;
};
TG_SIGHTINGS(sightings, struct call_key, 32768);

// The containers in which a program has been executed during the trace.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 8192);
	__type(key, __u64);
	__type(value, bool);
} started SEC(".maps");

// When all of the hooks were in place.
__u64 attached_ns;

#if defined(__TARGET_ARCH_x86)
#define NATIVE_ABI ABI_X86_64
#define runs_32bit(task) ((task)->thread_info.status & 0x2)
#else
#define NATIVE_ABI ABI_AARCH64
#define runs_32bit(task) ((task)->thread_info.flags & (1 << 22))
#endif

static __always_inline enum tg_call name_of(const struct call_key *key)
{
	__u64 number = (__u32)key->number;

	barrier_var(number);
	if (number > TG_MAX_CALL_NUMBER)
		return 0;
	return key->is_32bit ? tg_calls_by_number[1][number] : tg_calls_by_number[0][number];
}

static __always_inline void note(struct task_struct___tg *task, int number, bool by_runtime, bool is_older)
{
	struct task_struct___profiled *leader = (void *)task->group_leader;
	struct call_key key = {
		.cgroup_id = tg_cgroup_id(task),
		.number = number,
		.is_32bit = runs_32bit(task),
		.by_runtime = by_runtime,
		.is_older = is_older,
	};

	// With the program's name in the key, a filter on that name still gets all of the program's calls.
	bpf_probe_read_kernel_str(key.comm, sizeof(key.comm), task->group_leader->comm);
	if (!tg_is_due(&sightings, &key))
		return;

	struct call_event event = {
		.name = name_of(&key),
		.number = number,
		.abi = NATIVE_ABI + key.is_32bit,
		.by_runtime = by_runtime,
	};

	event.missed_start = !by_runtime && (!attached_ns || leader->start_time < attached_ns ||
					     !bpf_map_lookup_elem(&started, &key.cgroup_id));
	tg_describe_process(&event.header, task);
	tg_send(&event, sizeof(event));
}

// A runtime's calls matter once it has installed a filter of its own, since a new profile would take that one's place.
static __always_inline bool has_own_filter(struct task_struct___tg *task)
{
	struct task_struct___profiled *own = (void *)task, *parent = (void *)task->real_parent;

	return bpf_core_field_exists(own->seccomp.filter) &&
	       BPF_CORE_READ(own, seccomp.filter) != BPF_CORE_READ(parent, seccomp.filter);
}

TG_SYSCALL_ENTRY(call_entered, TG_ALL_CALLS, struct pt_regs *regs, long number)
{
	if (tg_current_is_selected() == TG_UNSELECTED || (int)number == NO_CALL)
		return 0;

	struct task_struct___tg *task = tg_current_task();
	bool by_runtime = !tg_selected();

	if (!by_runtime || has_own_filter(task))
		note(task, number, by_runtime, false);
	return 0;
}

SEC("tp_btf/sched_process_exec")
int BPF_PROG(executed)
{
	bool yes = true;

	if (!tg_selected())
		return 0;

	__u64 cgroup_id = tg_cgroup_id(tg_current_task());

	bpf_map_update_elem(&started, &cgroup_id, &yes, BPF_ANY);
	return 0;
}

// An idle thread may stay in one call for the whole trace.
SEC("iter/task")
int note_running(struct bpf_iter__task___tg *context)
{
	struct task_struct___tg *task = context->task;

	attached_ns = attached_ns ?: bpf_ktime_get_ns();
	if (!task || !task->mm || !tg_in_scope(task))
		return 0;

	int number = tg_syscall_number((struct pt_regs *)bpf_task_pt_regs((void *)task));

	note(task, number < 0 ? NO_CALL : number, false, true);
	return 0;
}
