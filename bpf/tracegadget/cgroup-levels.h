// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Walks up a cgroup tree at a cost that does not grow with its depth, which a container may choose.
#pragma once

#include "kernel-types.h"

// Every cgroup that the agent names lies within this many levels of the root.
#define TG_TOP_CGROUP_LEVELS 64

// The cgroup itself or, if it lies deeper, its ancestor at the last of the top levels.
// Before Linux 6.1 a cgroup has no list of its ancestors, and a walk starts at the cgroup itself.
static __always_inline struct cgroup___tg *tg_within_top_levels(struct cgroup___tg *cgroup)
{
	if (!bpf_core_field_exists(cgroup->ancestors) || BPF_CORE_READ(cgroup, level) < TG_TOP_CGROUP_LEVELS)
		return cgroup;

	void **ancestors = (void *)cgroup + bpf_core_field_offset(struct cgroup___tg, ancestors);
	struct cgroup___tg *ancestor = NULL;

	bpf_probe_read_kernel(&ancestor, sizeof(ancestor), ancestors + TG_TOP_CGROUP_LEVELS - 1);
	return ancestor;
}

// NULL for the root. A cgroup starts with its own state, so the parent's state is the parent.
static __always_inline struct cgroup___tg *tg_parent_cgroup(struct cgroup___tg *cgroup)
{
	return (void *)BPF_CORE_READ(cgroup, self.parent);
}
