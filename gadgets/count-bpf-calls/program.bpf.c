// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/bpf-functions.h>
#include <tracegadget/totals.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct function_key {
	struct tg_counter counter;
	__u64 id;
	char program[64];
	char function[64];
};
TG_TOTALS_KEY(function_key);

// A BPF function does not call itself, and its program stays on one CPU. Every function's probes
// share this map, so the key tells them apart.
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(max_entries, 64);
	__type(key, struct function_key);
	__type(value, __u64);
} entered_ns SEC(".maps");

static __always_inline void name_function(struct function_key *key)
{
	key->id = tg_target_id;
	for (int i = 0; i < sizeof(key->program); i++) {
		key->program[i] = tg_target_program[i];
		key->function[i] = tg_target_function[i];
	}
}

SEC("fentry")
int entered(void *context)
{
	struct function_key key = {};

	if (!tg_selected())
		return 0;
	name_function(&key);

	__u64 now = bpf_ktime_get_ns();

	if (bpf_map_update_elem(&entered_ns, &key, &now, BPF_ANY))
		tg_count_lost();
	return 0;
}

SEC("fexit")
int returned(void *context)
{
	__u64 now = bpf_ktime_get_ns();
	struct function_key key = {};

	name_function(&key);

	__u64 *since = bpf_map_lookup_elem(&entered_ns, &key);

	if (since && *since) {
		tg_add(tg_current_task(), &key, 0, now - *since);
		*since = 0;
	}
	return 0;
}
