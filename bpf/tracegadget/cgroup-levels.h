// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Helpers for walking up a cgroup tree at a bounded cost, because a container can nest cgroups to any depth.
#pragma once

#include "kernel-types.h"

// Every cgroup that the agent names lies within this many levels of the root.
#define TG_TOP_CGROUP_LEVELS 64

// Returns the cgroup itself if it lies within the top levels, and otherwise its deepest ancestor that does.
// Before Linux 6.1 a cgroup has no list of its ancestors, so there this always returns the cgroup itself.
static __always_inline struct cgroup___tg *tg_within_top_levels(struct cgroup___tg *cgroup)
{
	if (!bpf_core_field_exists(cgroup->ancestors) || BPF_CORE_READ(cgroup, level) < TG_TOP_CGROUP_LEVELS)
		return cgroup;

	void **ancestors = (void *)cgroup + bpf_core_field_offset(struct cgroup___tg, ancestors);
	struct cgroup___tg *ancestor = NULL;

	bpf_probe_read_kernel(&ancestor, sizeof(ancestor), ancestors + TG_TOP_CGROUP_LEVELS - 1);
	return ancestor;
}

// Returns NULL for the root. `self` is the first member of a cgroup, so a pointer to the parent's `self` is a
// pointer to the parent.
static __always_inline struct cgroup___tg *tg_parent_cgroup(struct cgroup___tg *cgroup)
{
	return (void *)BPF_CORE_READ(cgroup, self.parent);
}
