// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <linux/pkt_cls.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum direction { DIRECTION_IN, DIRECTION_OUT };

struct frame_event {
	struct tg_header header;
	enum direction direction;
	__u32 length;
};
TG_EVENT(frame_event);

// Any other verdict would keep the pod's own filters from running.
static __always_inline int report(struct __sk_buff *skb, enum direction direction)
{
	struct frame_event event = { .direction = direction, .length = skb->len };

	tg_submit_in(tg_container_cgroup, &event, sizeof(event));
	return TC_ACT_UNSPEC;
}

SEC("tc/ingress")
int received(struct __sk_buff *skb)
{
	return report(skb, DIRECTION_IN);
}

SEC("tc/egress")
int sent(struct __sk_buff *skb)
{
	return report(skb, DIRECTION_OUT);
}
