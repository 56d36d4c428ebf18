// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/tcp-owners.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct retransmit_event {
	struct tg_header header;
	struct tg_ip local_address, peer_address;
	enum tg_tcp_state state;
	__u16 local_port, peer_port;
};
TG_EVENT(retransmit_event);

SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(state_changed, struct sock___tg *socket, int old, int new)
{
	if (new == TG_TCP_STATE_SYN_SENT && tg_is_tcp(socket) && tg_selected())
		tg_claim(socket, 0);
	else if (new == TG_TCP_STATE_CLOSED)
		tg_release(socket);
	return 0;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(call_returned, struct pt_regs *regs, long result)
{
	tg_claim_from_syscall(regs, result);
	return 0;
}

SEC("tp_btf/tcp_retransmit_skb")
int BPF_PROG(retransmitted, struct sock___tg *socket)
{
	struct tg_owner *owner = tg_owner_of(socket);
	struct tg_endpoint local, peer;

	if (!owner)
		return 0;
	tg_read_endpoints(socket, &local, &peer);

	struct retransmit_event event = {
		.header = owner->header,
		.state = BPF_CORE_READ(socket, __sk_common.skc_state),
		.local_address = local.address, .local_port = local.port,
		.peer_address = peer.address, .peer_port = peer.port,
	};

	tg_send(&event, sizeof(event));
	return 0;
}
