// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Keeps each block until it is freed, with a running total for its stack.
#include <tracegadget.h>
#include <tracegadget/return-address.h>
#include <tracegadget/stack.h>
#include <tracegadget/thread-state.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct signal_struct {
	struct {
		int counter;
	} live;
};

#pragma clang attribute pop

struct site_key {
	struct tg_counter counter;
	char comm[16];
	struct tg_stack stack;
};
TG_TOTALS_KEY(site_key);

// One stack of one process.
struct site {
	struct site_key key;
	__u64 cgroup_id, life, blocks, bytes;
	int tgid;
};

struct block_key {
	__u64 life, address;
};

struct block {
	__u64 site, bytes;
};

struct call {
	// Allocators call themselves, and only the outermost call counts. This is its stack pointer, or zero.
	__u64 frame;
	__u64 caller;
	__u64 bytes;
	// Where posix_memalign puts its result.
	const void *out;
	struct site site;
};

#define TABLE(name, entries, key_type, value_type)     \
	struct {                                       \
		__uint(type, BPF_MAP_TYPE_HASH);       \
		__uint(max_entries, entries);          \
		__uint(map_flags, BPF_F_NO_PREALLOC);  \
		__type(key, key_type);                 \
		__type(value, value_type);             \
	} name SEC(".maps")

// A number for each process that an exec or a reused pid does not repeat.
TABLE(lives, 8192, int, __u64);
TABLE(sites, 8192, __u64, struct site);
TABLE(blocks, 262144, struct block_key, struct block);
TG_THREAD_STATE(calls, struct call);

TG_LIVE_PARAM(__u64, min_bytes);

static __always_inline __u64 life_of(int tgid)
{
	__u64 *life = bpf_map_lookup_elem(&lives, &tgid);

	return life ? *life : 0;
}

static __always_inline void release(__u64 address)
{
	struct block_key key = { life_of(tg_current_task()->tgid), address };
	struct block *block = key.life ? bpf_map_lookup_elem(&blocks, &key) : NULL;

	if (!block)
		return;

	struct site *site = bpf_map_lookup_elem(&sites, &block->site);

	if (site) {
		__sync_fetch_and_add(&site->blocks, -1);
		__sync_fetch_and_add(&site->bytes, -block->bytes);
	}
	bpf_map_delete_elem(&blocks, &key);
}

// Describes the caller in `site`, and returns its key.
static __always_inline __u64 identify(void *context, struct site *site, __u64 caller)
{
	__u64 now = bpf_ktime_get_ns();

	site->tgid = tg_current_task()->tgid;
	if (!life_of(site->tgid))
		bpf_map_update_elem(&lives, &site->tgid, &now, BPF_NOEXIST);
	site->life = life_of(site->tgid);
	site->cgroup_id = tg_cgroup_id(tg_current_task());
	bpf_get_current_comm(site->key.comm, sizeof(site->key.comm));
	tg_read_stack(context, &site->key.stack);
	// The probe is on the allocator's last instruction, from where a walk of the frames skips its caller.
	site->key.stack.frames[0] = caller;

	__u64 hash = site->life + site->tgid;

	for (int i = 0; i < sizeof(site->key.stack.frames) / sizeof(__u64); i++)
		hash = (hash ^ (hash >> 31) ^ site->key.stack.frames[i]) * 0x9e3779b97f4a7c15;
	return hash;
}

static __always_inline void record(void *context, struct call *call, __u64 address)
{
	struct block block = { identify(context, &call->site, call->caller), call->bytes };
	struct block_key key = { call->site.life, address };

	if (!bpf_map_lookup_elem(&sites, &block.site))
		bpf_map_update_elem(&sites, &block.site, &call->site, BPF_NOEXIST);

	struct site *site = bpf_map_lookup_elem(&sites, &block.site);

	if (!site || !key.life || bpf_map_update_elem(&blocks, &key, &block, BPF_NOEXIST)) {
		tg_count_lost();
		return;
	}
	__sync_fetch_and_add(&site->blocks, 1);
	__sync_fetch_and_add(&site->bytes, block.bytes);
}

static __always_inline int enter(struct pt_regs *context, __u64 bytes, const void *out)
{
	struct call *call = tg_selected_state(&calls);

	if (call && PT_REGS_SP(context) >= call->frame) {
		call->frame = PT_REGS_SP(context);
		call->caller = tg_return_address(context);
		call->bytes = bytes;
		call->out = out;
	}
	return 0;
}

SEC("uprobe")
int BPF_UPROBE(malloc_entered, __u64 bytes)
{
	return enter(ctx, bytes, NULL);
}

SEC("uprobe")
int BPF_UPROBE(calloc_entered, __u64 count, __u64 bytes)
{
	return enter(ctx, count * bytes, NULL);
}

SEC("uprobe")
int BPF_UPROBE(aligned_entered, __u64 alignment, __u64 bytes)
{
	return enter(ctx, bytes, NULL);
}

SEC("uprobe")
int BPF_UPROBE(posix_entered, const void *out, __u64 alignment, __u64 bytes)
{
	return enter(ctx, bytes, out);
}

// By the time that it returns, another thread may have been given the old address.
SEC("uprobe")
int BPF_UPROBE(realloc_entered, __u64 address, __u64 bytes)
{
	release(address);
	return enter(ctx, bytes, NULL);
}

SEC("uprobe")
int BPF_UPROBE(free_entered, __u64 address)
{
	release(address);
	return 0;
}

SEC("uretprobe")
int BPF_URETPROBE(returned, __u64 address)
{
	struct call *call = tg_existing_state(&calls);

	if (!call || !call->frame || PT_REGS_SP(ctx) < call->frame)
		return 0;
	call->frame = 0;
	if (call->out && ((int)address || bpf_probe_read_user(&address, sizeof(address), call->out)))
		return 0;
	if (!address)
		return 0;
	// Whatever was there has been freed in a way that is not probed, such as C++'s sized delete.
	release(address);
	if (call->bytes >= min_bytes)
		record(ctx, call, address);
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

// A process that has ended is reported once more, with what it never freed.
static long report_site(void *map, __u64 *key, struct site *site, bool *any_ended)
{
	if (site->blocks)
		tg_add_in(site->cgroup_id, &site->key, site->blocks, 0, site->bytes);
	if (life_of(site->tgid) != site->life) {
		bpf_map_delete_elem(map, key);
		*any_ended = true;
	}
	return 0;
}

static long drop_orphan(void *map, struct block_key *key, struct block *block, void *unused)
{
	if (!bpf_map_lookup_elem(&sites, &block->site))
		bpf_map_delete_elem(map, key);
	return 0;
}

SEC("syscall")
int report(void *context)
{
	bool any_ended = false;

	bpf_for_each_map_elem(&sites, report_site, &any_ended, 0);
	if (any_ended)
		bpf_for_each_map_elem(&blocks, drop_orphan, NULL, 0);
	return 0;
}
