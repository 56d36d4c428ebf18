// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Someone else's BPF program, for top-bpf and count-bpf-calls to look at.
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

static __noinline int once(struct __sk_buff *skb)
{
	return skb->len;
}

__noinline int twice(int value)
{
	return value + bpf_get_prandom_u32() % 2;
}

SEC("socket")
int callee(struct __sk_buff *skb)
{
	return twice(twice(once(skb)));
}
