// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// These are attached to each selected container's cgroup, so they need not call tg_selected.
#include <tracegadget.h>
#include <bpf/bpf_endian.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define ALLOW 1

enum hook { HOOK_CONNECT, HOOK_EGRESS };

struct network_event {
	struct tg_header header;
	enum hook hook;
	__u32 port, length;
};
TG_EVENT(network_event);

SEC("cgroup/connect4")
int connecting(struct bpf_sock_addr *address)
{
	struct network_event event = { .hook = HOOK_CONNECT, .port = bpf_ntohs(address->user_port) };

	tg_submit(&event, sizeof(event));
	return ALLOW;
}

// A packet may leave in an interrupt, where the current task is anyone's.
SEC("cgroup_skb/egress")
int sending(struct __sk_buff *skb)
{
	struct network_event event = { .hook = HOOK_EGRESS, .length = skb->len };

	tg_submit_in(tg_container_cgroup, &event, sizeof(event));
	return ALLOW;
}
