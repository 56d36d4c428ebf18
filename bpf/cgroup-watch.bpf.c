// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Tells the agent of each cgroup made or removed below the kubelet's, before anything runs in it.
#include "tracegadget/events.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

const volatile int hierarchy_id;
const volatile __u64 watched_cgroup;

struct cgroup_change {
	__u64 id;
	__u64 parent_id;
	__u64 removed;
	char name[256];
};

static __always_inline bool is_watched(struct cgroup___tg *cgroup)
{
	if (cgroup->root->hierarchy_id != hierarchy_id)
		return false;
	for (int depth = 0; depth < TG_MAX_CGROUP_DEPTH; depth++) {
		struct cgroup_subsys_state___tg *parent = cgroup->self.parent;

		if (!parent)
			break;
		cgroup = parent->cgroup;
		if (cgroup->kn->id == watched_cgroup)
			return true;
	}
	return false;
}

static __always_inline int report(struct cgroup___tg *cgroup, bool removed)
{
	if (!is_watched(cgroup))
		return 0;

	struct cgroup_change *change = bpf_ringbuf_reserve(&tg_events, sizeof(*change), 0);

	if (!change) {
		tg_count_lost();
		return 0;
	}
	change->id = cgroup->kn->id;
	change->parent_id = cgroup->self.parent->cgroup->kn->id;
	change->removed = removed;
	bpf_probe_read_kernel_str(change->name, sizeof(change->name), cgroup->kn->name);
	bpf_ringbuf_submit(change, 0);
	return 0;
}

SEC("tp_btf/cgroup_mkdir")
int BPF_PROG(cgroup_made, struct cgroup___tg *cgroup)
{
	return report(cgroup, false);
}

SEC("tp_btf/cgroup_rmdir")
int BPF_PROG(cgroup_removed, struct cgroup___tg *cgroup)
{
	return report(cgroup, true);
}
