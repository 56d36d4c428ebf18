// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Gives a probe what a target's reader found in the probed file, such as the addresses of its variables.
// Every function here takes the probe's cookie, from bpf_get_attach_cookie() or bpf_usdt_cookie().
#pragma once

#include "kernel-types.h"

#define TG_MAX_FILES 256
#define TG_MAX_PROBES 4096
#define TG_PROBE_ADDRESSES 7
#define TG_METHOD_COOKIE_BITS 8
// A file is always loaded at a multiple of this.
#define TG_LOAD_ALIGNMENT 4096
#define TG_NO_BIAS ((__u64)-1)

// One program's place in one file. A USDT probe, or a function's exits, may have several addresses.
struct tg_probe {
	__u32 file;
	__u32 addresses[TG_PROBE_ADDRESSES];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, TG_MAX_PROBES);
	__type(key, __u32);
	__type(value, struct tg_probe);
} tg_probes SEC(".maps");

// The `cookie` that the manifest gives the method by which this probe was placed.
static __always_inline __u32 tg_method_cookie(__u64 cookie)
{
	return cookie & ((1 << TG_METHOD_COOKIE_BITS) - 1);
}

static __always_inline struct tg_probe *tg_probe_of(__u64 cookie)
{
	__u32 index = cookie >> TG_METHOD_COOKIE_BITS;

	return bpf_map_lookup_elem(&tg_probes, &index);
}

// Returns what to add to an address in the file to get its address in this process, or TG_NO_BIAS.
static __always_inline __u64 tg_load_bias(struct pt_regs *context, __u64 cookie)
{
	struct tg_probe *probe = tg_probe_of(cookie);
	__u64 here = PT_REGS_IP((struct pt_regs *)context);

	for (int i = 0; probe && i < TG_PROBE_ADDRESSES && probe->addresses[i]; i++) {
		if ((here - probe->addresses[i]) % TG_LOAD_ALIGNMENT == 0)
			return here - probe->addresses[i];
	}
	return TG_NO_BIAS;
}

// Takes the facts of the reader NAME into `struct NAME_facts`, and defines `NAME_facts_of(cookie)`. The agent fills
// each member from the fact of the same name, and leaves it zero if there is none.
#define TG_FACTS(name)                                                                      \
	struct {                                                                            \
		__uint(type, BPF_MAP_TYPE_ARRAY);                                           \
		__uint(max_entries, TG_MAX_FILES);                                          \
		__type(key, __u32);                                                         \
		__type(value, struct name##_facts);                                         \
	} tg_facts_##name SEC(".maps");                                                     \
	static __always_inline struct name##_facts *name##_facts_of(__u64 cookie)           \
	{                                                                                   \
		struct tg_probe *probe = tg_probe_of(cookie);                               \
		return probe ? bpf_map_lookup_elem(&tg_facts_##name, &probe->file) : NULL;  \
	}                                                                                   \
	struct name##_facts
