// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/histogram.h>
#include <linux/pkt_cls.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// It runs behind a filter that matches everything. This verdict goes on to the next filter.
SEC("action")
int measure(struct __sk_buff *skb)
{
	tg_observe_in(tg_container_cgroup, 0, skb->len);
	return TC_ACT_UNSPEC;
}
