// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports how far each program's statistics have moved since the last poll.
#include <tracegadget.h>
#include <tracegadget/iterators.h>
#include <tracegadget/totals.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct bpf_prog_aux {
	__u32 id;
	char name[16];
};

struct bpf_prog_stats {
	struct {
	} cnt, nsecs;
};

struct bpf_prog {
	enum bpf_prog_type type;
	struct bpf_prog_aux *aux;
	struct bpf_prog_stats *stats;
};

struct bpf_link {
	struct bpf_prog *prog;
};

struct bpf_array {
	void *pptrs[1];
};

struct bpf_iter__bpf_prog {
	struct bpf_prog *prog;
};

#pragma clang attribute pop

#define MAX_CPUS 8192

struct program_key {
	struct tg_counter counter;
	__u32 id;
	enum bpf_prog_type type;
	char name[16];
};
TG_TOTALS_KEY(program_key);

struct usage {
	__u64 runs, run_ns;
};

// By program id. Programs come and go, so those not seen for longest make room.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 32768);
	__type(key, __u32);
	__type(value, struct usage);
} reported SEC(".maps");

// Where its value lies for each CPU gives away that CPU's offset, with no need of kallsyms.
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} landmark SEC(".maps");

// Until the first poll ends, a program's statistics may be from before the trace.
bool has_baseline;

// The verifier lets nothing be added to some pointers, but lets them be read as numbers.
static __always_inline __u64 as_number(const void *pointer)
{
	__u64 number = 0;

	bpf_probe_read_kernel(&number, sizeof(number), &pointer);
	return number;
}

struct tally {
	// From the landmark to the statistics, which is the same on every CPU.
	__u64 distance;
	struct usage usage;
};

static long add_cpu(__u32 cpu, struct tally *tally)
{
	__u32 first = 0;
	void *here = bpf_map_lookup_percpu_elem(&landmark, &first, cpu);
	struct usage usage = {};

	if (!here)
		return 1;

	struct bpf_prog_stats *stats = (void *)(as_number(here) + tally->distance);

	bpf_core_read(&usage.runs, sizeof(usage.runs), &stats->cnt);
	bpf_core_read(&usage.run_ns, sizeof(usage.run_ns), &stats->nsecs);
	tally->usage.runs += usage.runs;
	tally->usage.run_ns += usage.run_ns;
	return 0;
}

// What is counted once is not counted again, so the first holder of a program gets it all.
static __always_inline void count(struct bpf_prog *program, bool is_selected, __u64 cgroup_id)
{
	struct bpf_array *array = (void *)as_number(&landmark);
	struct tally tally = { (__u64)BPF_CORE_READ(program, stats) - (__u64)BPF_CORE_READ(array, pptrs[0]) };
	struct program_key key = { .id = BPF_CORE_READ(program, aux, id), .type = BPF_CORE_READ(program, type) };
	struct usage *known = bpf_map_lookup_elem(&reported, &key.id);
	struct usage before = known ? *known : (struct usage){};

	bpf_loop(MAX_CPUS, add_cpu, &tally, 0);
	BPF_CORE_READ_STR_INTO(&key.name, program, aux, name);
	if (has_baseline && is_selected && tally.usage.runs > before.runs)
		tg_add_in(cgroup_id, &key, tally.usage.runs - before.runs, 0, tally.usage.run_ns - before.run_ns);
	bpf_map_update_elem(&reported, &key.id, &tally.usage, BPF_ANY);
}

// Anonymous files are their own parents, which no file that a user names is.
static __always_inline struct bpf_prog *program_in(struct file___tg *file)
{
	struct dentry___tg *dentry = BPF_CORE_READ(file, f_path.dentry);
	void *object = BPF_CORE_READ(file, private_data);
	char name[16] = {};

	if (BPF_CORE_READ(dentry, d_parent) != dentry)
		return NULL;
	bpf_probe_read_kernel_str(name, sizeof(name), BPF_CORE_READ(dentry, d_name.name));
	if (!bpf_strncmp(name, sizeof(name), "bpf_link"))
		return BPF_CORE_READ((struct bpf_link *)object, prog);
	return bpf_strncmp(name, sizeof(name), "bpf-prog") ? NULL : object;
}

// The programs that some process holds, by id, from one iterator to the next.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 32768);
	__type(key, __u32);
	__type(value, bool);
} held SEC(".maps");

SEC("iter/task_file")
int count_held(struct bpf_iter__task_file___tg *context)
{
	struct task_struct___tg *task = context->task;
	struct file___tg *file = context->file;
	struct bpf_prog *program = task && file ? program_in(file) : NULL;
	bool yes = true;

	if (!program)
		return 0;

	__u32 id = BPF_CORE_READ(program, aux, id);

	if (tg_in_scope(task))
		count(program, true, tg_cgroup_id(task));
	bpf_map_update_elem(&held, &id, &yes, BPF_ANY);
	return 0;
}

// A program that no process holds, such as a pinned one, belongs to the node.
SEC("iter/bpf_prog")
int count_rest(struct bpf_iter__bpf_prog *context)
{
	struct bpf_prog *program = context->prog;

	if (!program) {
		has_baseline = true;
		return 0;
	}

	__u32 id = BPF_CORE_READ(program, aux, id);
	bool is_held = !bpf_map_delete_elem(&held, &id);

	if (!is_held || !has_baseline)
		count(program, tg_node_selected(), tg_node_cgroup);
	return 0;
}
