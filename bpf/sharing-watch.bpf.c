// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Tells the agent what it needs to choose between probing a whole file and probing single processes: whether
// unselected processes pay for the probes, and when the probed processes fork and end.
#define TG_MAX_RECORD 8

#include "tracegadget/events.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// This many traps in a second cost between 0.1% and 1% of a core.
#define COSTLY_HITS 1000
#define SECOND_NS 1000000000
#define VM_EXEC 0x4
#define SIGNAL_GROUP_EXIT 0x4
// The walk passes each mapping up to three times.
#define MAX_WALK_STEPS 30000

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct rb_node___sharing {
	unsigned long __rb_parent_color;
	struct rb_node___sharing *rb_right, *rb_left;
};

struct address_space___sharing {
	struct {
		struct {
			struct rb_node___sharing *rb_node;
		} rb_root;
	} i_mmap;
};

struct inode___sharing {
	struct address_space___sharing *i_mapping;
};

struct mm_struct___sharing {
	struct task_struct___tg *owner;
	struct file___tg *exe_file;
};

struct vm_area_struct___sharing {
	struct mm_struct___sharing *vm_mm;
	unsigned long vm_flags;
	struct {
		struct rb_node___sharing rb;
	} shared;
};

struct signal_struct___sharing {
	struct {
		int counter;
	} live;
	unsigned int flags;
};
#pragma clang attribute pop

// In the order of NEWS in agent/attach/uprobes/sharing-watch.ts.
enum news { COSTLY, FORKED, ENDED, LOST_MAIN_THREAD };

struct report {
	__u32 news;
	// A file's number for COSTLY, and otherwise a process.
	__u32 subject;
	__u32 child;
};

struct window {
	__u64 start_ns, hits;
};

// The unselected hits on each file in the current second.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 256);
	__type(key, __u32);
	__type(value, struct window);
} windows SEC(".maps");

// The processes that have probes of their own, and their forks.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 4096);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u32);
	__type(value, __u8);
} followed SEC(".maps");

// When a selected process last forked or executed a program.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} last_start SEC(".maps");

static __always_inline void send(enum news news, __u32 subject, __u32 child)
{
	struct report report = { news, subject, child };

	if (bpf_ringbuf_output(&tg_events, &report, sizeof(report), 0))
		tg_count_lost();
}

// Finds the verdict with helpers alone, which the verifier checks several times faster than direct reads.
static __always_inline bool is_selected(struct task_struct___tg *task)
{
	if (tg_only_pid)
		return tg_in_family((__u64)task);
	return tg_distant_verdict((__u64)tg_read_task_cgroup(task)) != TG_UNSELECTED;
}

// Runs beside the real probes of a whole file. Its cookie is the file's number.
SEC("uprobe")
int count_unselected(void *ctx)
{
	__u32 file = bpf_get_attach_cookie(ctx);
	struct window *window = bpf_map_lookup_elem(&windows, &file);

	if (!window || is_selected((void *)bpf_get_current_task()))
		return 0;

	__u64 now_ns = bpf_ktime_get_ns();

	if (now_ns - window->start_ns > SECOND_NS)
		*window = (struct window){ .start_ns = now_ns };
	if (window->hits < COSTLY_HITS && __sync_fetch_and_add(&window->hits, 1) == COSTLY_HITS - 1)
		send(COSTLY, file, 0);
	return 0;
}

static __always_inline void note_start(void)
{
	__u32 first = 0;
	__u64 *time_ns = bpf_map_lookup_elem(&last_start, &first);

	if (time_ns && is_selected((void *)bpf_get_current_task()))
		*time_ns = bpf_ktime_get_ns();
}

static __always_inline __u32 process_id(struct task_struct___tg *task)
{
	struct pid___tg *pid = BPF_CORE_READ(task, group_leader, thread_pid);
	struct upid___tg *number = (void *)pid + bpf_core_field_offset(struct pid___tg, numbers) +
				   tg_pid_level * bpf_core_type_size(struct upid___tg);

	if (BPF_CORE_READ(pid, level) < tg_pid_level ||
	    (tg_pid_level && BPF_CORE_READ(number, ns, ns.inum) != tg_pid_namespace))
		return 0;
	return BPF_CORE_READ(number, nr);
}

SEC("raw_tp/sched_process_exec")
int executed(void *ctx)
{
	note_start();
	return 0;
}

SEC("raw_tp/sched_process_fork")
int BPF_PROG(forked, struct task_struct___tg *parent, struct task_struct___tg *child)
{
	if (BPF_CORE_READ(child, pid) != BPF_CORE_READ(child, tgid))
		return 0;
	note_start();

	__u32 parent_id = process_id(parent), child_id = process_id(child);
	__u8 yes = 1;

	// A child of vfork is about to execute a program, and the mapping watch will report that.
	if (!bpf_map_lookup_elem(&followed, &parent_id) || BPF_CORE_READ(child, mm) == BPF_CORE_READ(parent, mm)) {
		bpf_map_delete_elem(&followed, &child_id);
		return 0;
	}
	if (bpf_map_update_elem(&followed, &child_id, &yes, BPF_ANY))
		tg_count_lost();
	send(FORKED, parent_id, child_id);
	return 0;
}

SEC("raw_tp/sched_process_exit")
int BPF_PROG(exited, struct task_struct___tg *task)
{
	struct signal_struct___sharing *group = (void *)BPF_CORE_READ(task, signal);
	__u32 id = process_id(task);

	if (!bpf_map_lookup_elem(&followed, &id))
		return 0;
	if (BPF_CORE_READ(group, live.counter) == 0) {
		bpf_map_delete_elem(&followed, &id);
		send(ENDED, id, 0);
	} else if (BPF_CORE_READ(task, pid) == BPF_CORE_READ(task, tgid) &&
		   !(BPF_CORE_READ(group, flags) & SIGNAL_GROUP_EXIT)) {
		// The main thread also goes when another thread executes a program.
		send(LOST_MAIN_THREAD, id, 0);
	}
	return 0;
}

struct program_in_walk {
	__u64 walk, inode;
};

// For each executable met on a walk, whether its first process was selected.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 512);
	__type(key, struct program_in_walk);
	__type(value, bool);
} programs_met SEC(".maps");

struct walk {
	struct rb_node___sharing *node, *previous;
	__u64 id;
	bool has_found;
};

// Returns whether the mapping's process runs the same program as an earlier one, of which only one is selected.
__noinline int completes_pair(__u64 walk, __u64 node)
{
	struct vm_area_struct___sharing *area =
		(void *)node - bpf_core_field_offset(struct vm_area_struct___sharing, shared.rb);
	struct mm_struct___sharing *memory = BPF_CORE_READ(area, vm_mm);
	struct task_struct___tg *task = BPF_CORE_READ(memory, owner);

	if (!task || !(BPF_CORE_READ(area, vm_flags) & VM_EXEC))
		return false;

	struct program_in_walk key = { walk, (__u64)BPF_CORE_READ(memory, exe_file, f_inode) };
	bool selected = is_selected(task), *first = bpf_map_lookup_elem(&programs_met, &key);

	if (first)
		return *first != selected;
	bpf_map_update_elem(&programs_met, &key, &selected, BPF_ANY);
	return false;
}

static long step(__u32 index, struct walk *walk)
{
	struct rb_node___sharing *node = walk->node, *previous = walk->previous;
	struct rb_node___sharing *parent = (void *)(BPF_CORE_READ(node, __rb_parent_color) & ~3UL);
	struct rb_node___sharing *left = BPF_CORE_READ(node, rb_left), *right = BPF_CORE_READ(node, rb_right);

	if (!node)
		return 1;
	if (previous == parent && completes_pair(walk->id, (__u64)node)) {
		walk->has_found = true;
		return 1;
	}
	walk->previous = node;
	if (previous == parent && left)
		walk->node = left;
	else
		walk->node = right && previous != right ? right : parent;
	return 0;
}

// Returns whether an inode is mapped by a selected and an unselected process that run the same program. The walk of
// the inode's tree of mappings takes no lock, so it may overlook one. `count_unselected` then finds it later.
SEC("raw_tp")
int has_replica(struct bpf_raw_tracepoint_args *ctx)
{
	struct inode___sharing *inode = (void *)ctx->args[0];
	struct walk walk = { .id = bpf_ktime_get_ns() };

	if (!bpf_core_field_exists(struct mm_struct___sharing, owner) ||
	    !bpf_core_field_exists(struct vm_area_struct___sharing, shared.rb) ||
	    !bpf_core_field_exists(struct address_space___sharing, i_mmap.rb_root.rb_node))
		return false;
	walk.node = BPF_CORE_READ(inode, i_mapping, i_mmap.rb_root.rb_node);
	bpf_loop(MAX_WALK_STEPS, step, &walk, 0);
	return walk.has_found;
}
