// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// A request is issued and completed in any context, but is made in that of the task that wants it.
#include <tracegadget.h>
#include <tracegadget/histogram.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct bio {
	struct bio *bi_next;
};

struct request {
	unsigned int cmd_flags, __data_len;
	struct bio *bio;
};

#pragma clang attribute pop

// The kernel's numbers for these operations are also the histograms' indexes.
enum { READ, WRITE };
#define OPERATION_MASK 0xff
// Merges may put other bios in front of the one that made the request.
#define MAX_MERGED 32

struct issued {
	__u64 cgroup_id;
	__u64 since_ns;
	__u32 operation;
	__u32 is_requeued;
};

// A bio that never reaches the device is left behind, so the oldest make room.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__type(key, __u64);
	__type(value, __u64);
} cgroups_by_bio SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 16384);
	__type(key, __u64);
	__type(value, struct issued);
} requests SEC(".maps");

// The agent attaches these programs in this order and detaches them in reverse. They follow a request's
// life backwards, so that no request is noted while a hook that it will need later is absent.

SEC("tp_btf/block_rq_complete")
int BPF_PROG(completed, struct request *request, int error, unsigned int bytes)
{
	struct issued *start = bpf_map_lookup_elem(&requests, &request);

	// A request may complete in parts.
	if (!start || bytes < BPF_CORE_READ(request, __data_len))
		return 0;
	tg_observe_in(start->cgroup_id, start->operation, (bpf_ktime_get_ns() - start->since_ns) / 1000);
	bpf_map_delete_elem(&requests, &request);
	return 0;
}

SEC("tp_btf/block_rq_requeue")
int BPF_PROG(requeued, struct request *request)
{
	struct issued *start = bpf_map_lookup_elem(&requests, &request);

	if (start)
		start->is_requeued = true;
	return 0;
}

SEC("tp_btf/block_rq_issue")
int BPF_PROG(issued, struct request *request)
{
	struct bio *bio = BPF_CORE_READ(request, bio);
	__u32 operation = BPF_CORE_READ(request, cmd_flags) & OPERATION_MASK;
	struct issued *earlier = bpf_map_lookup_elem(&requests, &request);

	if (earlier && earlier->is_requeued) {
		earlier->is_requeued = false;
		return 0;
	}
	// The request is being reused, so its last completion went by without our program.
	if (earlier) {
		bpf_map_delete_elem(&requests, &request);
		tg_count_lost();
	}
	for (int i = 0; i < MAX_MERGED && bio; i++, bio = BPF_CORE_READ(bio, bi_next)) {
		__u64 address = (__u64)bio;
		__u64 *cgroup_id = bpf_map_lookup_elem(&cgroups_by_bio, &address);

		if (!cgroup_id)
			continue;

		struct issued start = { *cgroup_id, bpf_ktime_get_ns(), operation, false };

		bpf_map_delete_elem(&cgroups_by_bio, &address);
		// Other operations, such as discards, have no histogram, so they must not count as lost either.
		if (operation != READ && operation != WRITE)
			break;
		if (bpf_map_update_elem(&requests, &request, &start, BPF_ANY))
			tg_count_lost();
		break;
	}
	return 0;
}

SEC("tp_btf/block_getrq")
int BPF_PROG(requested, struct bio *bio)
{
	__u64 cgroup_id = tg_cgroup_id(tg_current_task());

	// Addresses are reused, so another's bio clears what may be left.
	if (!tg_selected())
		bpf_map_delete_elem(&cgroups_by_bio, &bio);
	else if (bpf_map_update_elem(&cgroups_by_bio, &bio, &cgroup_id, BPF_ANY))
		tg_count_lost();
	return 0;
}

static long count_untimed(void *map, __u64 *request, struct issued *start, void *unused)
{
	tg_count_lost();
	return 0;
}

// The hooks are detached before the last tick, so the requests that remain then will never be timed.
// Either the kernel skipped their completion, or the device still has them. Both kinds count as lost,
// because dropping the second kind would silently hide the slowest requests.
SEC("syscall")
int count_remaining(__u64 *is_last)
{
	if (*is_last)
		bpf_for_each_map_elem(&requests, count_untimed, NULL, 0);
	return 0;
}
