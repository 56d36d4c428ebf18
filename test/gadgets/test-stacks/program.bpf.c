// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/unwound-totals.h>
#include <bpf/usdt.bpf.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct tick_key {
	struct tg_counter counter;
	char comm[16];
	struct tg_stack stack;
};
TG_TOTALS_KEY(tick_key);

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct tick_key);
} scratch SEC(".maps");

SEC("usdt")
int BPF_USDT(fired, long argument)
{
	__u32 first = 0;
	struct tick_key *key = bpf_map_lookup_elem(&scratch, &first);

	if (!key || !tg_selected())
		return 0;
	bpf_get_current_comm(key->comm, sizeof(key->comm));
	tg_read_stack(ctx, &key->stack);

	__u64 ticket = tg_take_ticket();

	tg_add_unwound(tg_current_task(), key, 0, argument, ticket);
	tg_unwind(ctx, ticket);
	return 0;
}
