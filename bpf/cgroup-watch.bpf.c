// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports each cgroup that is made or removed below the kubelet's. A new cgroup is reported before anything
// runs in it. A container can make cgroups of its own as fast as it likes, so the reports for each container
// are rationed.
#include "tracegadget/events.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define RATION_NS (10 * 1000000000ULL)

const volatile int hierarchy_id;
const volatile __u64 watched_cgroup;
// The number of changes that are reported for one container within RATION_NS.
const volatile __u32 ration;

enum change_kind { MADE, REMOVED, RATION_SPENT };

struct cgroup_change {
	__u64 id;
	__u64 parent_id;
	// The id of the container's cgroup if the changed cgroup lies below a container, and otherwise zero.
	__u64 container_id;
	__u64 kind;
	char name[256];
};

// The children of the watched cgroup that are QoS classes rather than pods. Their containers lie one level
// deeper.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 64);
	__type(key, __u64);
	__type(value, __u8);
} qos_classes SEC(".maps");

struct spending {
	__u64 since_ns;
	__u32 changes;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 4096);
	__type(key, __u64);
	__type(value, struct spending);
} spent SEC(".maps");

// Returns whether the cgroup is watched, and fills in its container.
static __always_inline bool locate(struct cgroup___tg *cgroup, struct cgroup_change *change)
{
	struct cgroup___tg *at = tg_within_top_levels(cgroup);
	// The ids on the way from `at` down to the cgroup.
	__u64 child = 0, grandchild = 0, great_grandchild = 0;

	for (int i = 0; i < TG_TOP_CGROUP_LEVELS && at; i++) {
		__u64 id = BPF_CORE_READ(at, kn, id);

		if (id == watched_cgroup) {
			__u64 key = child;
			bool in_class = bpf_map_lookup_elem(&qos_classes, &key);
			int depth = BPF_CORE_READ(cgroup, level) - BPF_CORE_READ(at, level) - (in_class ? 3 : 2);

			if (depth > 0)
				change->container_id = in_class ? great_grandchild : grandchild;
			return child;
		}
		great_grandchild = grandchild;
		grandchild = child;
		child = id;
		at = tg_parent_cgroup(at);
	}
	return false;
}

// Counts a change, and returns how many the container has made in the current period. The kernel holds one
// lock over all cgroup changes, so this cannot race.
static __always_inline __u32 spend(__u64 container_id)
{
	struct spending fresh = { bpf_ktime_get_ns(), 1 };
	struct spending *spending = bpf_map_lookup_elem(&spent, &container_id);

	if (spending && fresh.since_ns - spending->since_ns < RATION_NS)
		return ++spending->changes;
	bpf_map_update_elem(&spent, &container_id, &fresh, BPF_ANY);
	return 1;
}

static __always_inline int report(struct cgroup___tg *cgroup, enum change_kind kind)
{
	struct cgroup_change change = { .kind = kind };
	struct cgroup___tg *address = (void *)tg_address_of(cgroup);

	if (cgroup->root->hierarchy_id != hierarchy_id || !locate(address, &change))
		return 0;
	change.id = cgroup->kn->id;
	change.parent_id = cgroup->self.parent->cgroup->kn->id;
	bpf_probe_read_kernel_str(change.name, sizeof(change.name), cgroup->kn->name);

	__u32 changes = change.container_id ? spend(change.container_id) : 0;

	if (changes > ration + 1)
		return 0;
	if (changes > ration)
		change.kind = RATION_SPENT;
	if (bpf_ringbuf_output(&tg_events, &change, sizeof(change), 0))
		tg_count_lost();
	return 0;
}

SEC("tp_btf/cgroup_mkdir")
int BPF_PROG(cgroup_made, struct cgroup___tg *cgroup)
{
	return report(cgroup, MADE);
}

SEC("tp_btf/cgroup_rmdir")
int BPF_PROG(cgroup_removed, struct cgroup___tg *cgroup)
{
	return report(cgroup, REMOVED);
}
