// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports who talks to whom on which port. It looks at packets, as a policy does, so it does not matter by which calls
// they were sent. TCP is judged by what a pod sends, so a knock on a closed port asks for no rule.
#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/first-sight.h>
#include <tracegadget/iterators.h>
#include <tracegadget/syscall-names.h>
#include "sockets.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct sock_common___request {
	struct sock___tg *skc_listener;
} __attribute__((preserve_access_index));

// Linux gives clients their ports from here up, unless it is told otherwise.
#define FIRST_CLIENT_PORT 32768

enum direction { DIRECTION_INGRESS, DIRECTION_EGRESS };

struct flow_event {
	struct tg_header header;
	struct tg_ip local_address, peer_address;
	enum direction direction;
	enum tg_protocol protocol;
	__u16 port;
	bool from_node, host_network, missed_start;
};
TG_EVENT(flow_event);

struct flow_key {
	__u64 cgroup_id, network;
	struct tg_ip peer;
	__u16 port;
	__u8 protocol;
	bool is_served, from_node, padding[3];
};
TG_SIGHTINGS(sightings, struct flow_key, 32768);

struct exchange_key {
	__u64 network_cookie;
	struct tg_ip peer;
	__u16 local_port, peer_port;
	__u32 protocol;
};

struct role {
	bool is_served, from_node, missed_start;
};

// Which end began each UDP exchange, and which TCP connections the node began.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 32768);
	__type(key, struct exchange_key);
	__type(value, struct role);
} exchanges SEC(".maps");

// The hooks are attached before the iterators run. Until those have, a sent packet would be judged on too little.
bool knows_sockets;

struct flow {
	struct tg_packet packet;
	__u64 network, socket;
	// The container whose network this is, or 0.
	__u64 holder;
	struct role role;
};

static __always_inline struct exchange_key exchange_of(const struct flow *flow)
{
	return (struct exchange_key){
		tg_network_at(flow->network).cookie, flow->packet.peer,
		flow->packet.local_port, flow->packet.peer_port, flow->packet.protocol,
	};
}

static __always_inline struct tg_header *owner_of(struct sock___tg *socket)
{
	struct tg_owner *tcp = tg_owner_of(socket);

	if (tcp || !socket)
		return tcp ? &tcp->header : NULL;

	struct udp_owner *udp = udp_owner_of(socket);

	if (udp)
		return &udp->header;
	tcp = tg_owner_of(tg_mptcp_parent(socket));
	return tcp ? &tcp->header : NULL;
}

// No policy applies to the machine's network, so even a trace of the node gets only its own sockets' traffic there.
static __always_inline __u64 holder_of(__u64 network)
{
	return tg_is_machine_network(network) ? 0 : tg_holder_of(network);
}

__noinline int report(struct flow *flow)
{
	if (!flow)
		return 0;

	struct tg_header *owner = owner_of((void *)flow->socket);
	struct flow_key key = {
		.cgroup_id = owner ? owner->cgroup_id : flow->holder,
		.network = flow->network,
		.peer = flow->packet.peer,
		.port = flow->role.is_served ? flow->packet.local_port : flow->packet.peer_port,
		.protocol = flow->packet.protocol,
		.is_served = flow->role.is_served,
		.from_node = flow->role.from_node,
	};

	// A repeat of a known flow is no sign that its start was missed.
	bool is_repeat = flow->role.missed_start && bpf_map_lookup_elem(&sightings, &key);
	// A socket keeps its owner when the trace stops, but incoming packets are no longer looked at by then.
	__u8 *verdict = bpf_map_lookup_elem(&tg_cgroups, &key.cgroup_id);

	if (!key.cgroup_id || (verdict && *verdict == TG_UNSELECTED) || !tg_is_due(&sightings, &key))
		return 0;

	struct flow_event event;

	__builtin_memset(&event, 0, sizeof(event));
	event.local_address = flow->packet.local;
	event.peer_address = key.peer;
	event.direction = key.is_served ? DIRECTION_INGRESS : DIRECTION_EGRESS;
	event.protocol = key.protocol;
	event.port = key.port;
	event.from_node = key.from_node;
	event.host_network = tg_is_machine_network(flow->network);
	event.missed_start = flow->role.missed_start && !is_repeat;
	event.header = owner ? *owner : (struct tg_header){ .cgroup_id = key.cgroup_id, .uid = -1 };
	tg_send(&event, sizeof(event));
	return 0;
}

// The first datagram that we see begins an exchange, unless it may be the answer to one that we could not see.
static __always_inline bool serves_datagram(struct flow *flow, bool is_incoming)
{
	struct sock___tg *socket = (void *)flow->socket;
	struct udp_owner *owner = udp_owner_of(socket);
	bool looks_like_client = flow->packet.peer_port >= FIRST_CLIENT_PORT;

	if (!owner || (flow->holder && !owner->is_older))
		return is_incoming;
	if (is_connected(socket))
		return false;
	return is_incoming ? chose_port(socket) || looks_like_client : chose_port(socket) && looks_like_client;
}

__noinline int follow_datagram(struct flow *flow, bool is_incoming)
{
	if (!flow)
		return 0;

	struct exchange_key key = exchange_of(flow);
	struct role *known = bpf_map_lookup_elem(&exchanges, &key), role = flow->role;

	if (known) {
		role = *known;
	} else {
		role.is_served = serves_datagram(flow, is_incoming);
		role.from_node &= role.is_served;
		bpf_map_update_elem(&exchanges, &key, &role, BPF_NOEXIST);
	}
	flow->role = role;
	return report(flow);
}

__noinline int follow_segment(struct flow *flow)
{
	if (!flow)
		return 0;

	struct sock___tg *socket = (void *)flow->socket;
	int flags = flow->packet.tcp_flags;

	if (flags & TG_TCP_FLAG_SYN) {
		flow->role.is_served = flags & TG_TCP_FLAG_ACK;
	} else if (tg_is_full_socket(socket) && tg_is_tcp(socket) && tg_state_of(socket) == TG_TCP_STATE_ESTABLISHED) {
		flow->role.is_served = was_accepted(socket);
		flow->role.missed_start = true;
	} else {
		return 0;
	}

	struct exchange_key key = exchange_of(flow);

	flow->role.from_node = flow->role.is_served && bpf_map_lookup_elem(&exchanges, &key);
	return report(flow);
}

SEC("tp_btf/net_dev_queue")
int BPF_PROG(packet_sent, struct sk_buff___tgnet *sent)
{
	if (!knows_sockets || !tg_carries_ip(sent))
		return 0;

	struct sk_buff___tgnet *skb = (void *)tg_address_of(sent);
	struct sock___tg *socket = BPF_CORE_READ(skb, sk);
	struct flow flow = { .network = tg_device_network(BPF_CORE_READ(skb, dev)) };

	if (tg_state_of(socket) == TG_TCP_STATE_REQUESTED)
		socket = BPF_CORE_READ((struct sock_common___request *)socket, skc_listener);
	// A packet keeps its socket on its way through the node's network.
	flow.socket = tg_socket_network(socket) == flow.network ? (__u64)socket : 0;
	flow.holder = holder_of(flow.network);
	if ((!flow.holder && !owner_of((void *)flow.socket)) ||
	    !tg_read_packet((__u64)skb, (__u64)tg_network_header(skb), &flow.packet))
		return 0;
	tg_turn_around(&flow.packet);
	if (flow.packet.protocol == TG_PROTOCOL_TCP)
		follow_segment(&flow);
	else if (flow.packet.protocol == TG_PROTOCOL_UDP)
		follow_datagram(&flow, false);
	return 0;
}

SEC("tp_btf/netif_receive_skb")
int BPF_PROG(packet_received, struct sk_buff___tgnet *received)
{
	if (!tg_carries_ip(received))
		return 0;

	struct sk_buff___tgnet *skb = (void *)tg_address_of(received);
	struct flow flow = { .network = tg_device_network(BPF_CORE_READ(skb, dev)) };

	flow.holder = holder_of(flow.network);
	if (!flow.holder || !tg_read_packet((__u64)skb, (__u64)BPF_CORE_READ(skb, data), &flow.packet))
		return 0;

	// The node's own packets still have their socket here, whichever of its addresses they come from.
	struct sock___tg *sender = BPF_CORE_READ(skb, sk);

	flow.role.from_node = sender && tg_is_machine_network(tg_socket_network(sender)) && tg_is_internet(sender) &&
			      port_of(sender) == flow.packet.peer_port;
	if (flow.packet.protocol == TG_PROTOCOL_UDP) {
		flow.socket = socket_on_port(flow.network, TG_PROTOCOL_UDP, flow.packet.local_port);
		return flow.socket ? follow_datagram(&flow, true) : 0;
	}
	if ((flow.packet.tcp_flags & (TG_TCP_FLAG_SYN | TG_TCP_FLAG_ACK)) != TG_TCP_FLAG_SYN)
		return 0;

	struct exchange_key key = exchange_of(&flow);

	if (flow.role.from_node)
		bpf_map_update_elem(&exchanges, &key, &flow.role, BPF_ANY);
	else
		bpf_map_delete_elem(&exchanges, &key);
	return 0;
}

SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(state_changed, struct sock___tg *changed, int old, int new)
{
	tg_follow_state((void *)tg_address_of(changed), old, new);
	return 0;
}

static __always_inline void list_if_listening(struct sock___tg *socket)
{
	if (tg_is_tcp(socket) && tg_state_of(socket) == TG_TCP_STATE_LISTENING)
		list_port((__u64)(tg_is_mptcp(socket) ? tg_first_subflow(socket) : socket), TG_PROTOCOL_TCP);
}

__noinline int note_descriptor(int fd, bool is_older)
{
	struct sock___tg *socket = tg_socket_of(fd);

	if (is_udp(socket))
		claim_udp(tg_current_task(), socket, is_older);
	else
		list_if_listening(socket);
	return 0;
}

TG_SYSCALL_EXIT(call_returned, TG_ALL_CALLS, struct pt_regs *regs, long result)
{
	if (!tg_selected())
		return 0;
	tg_claim_network();
	tg_claim_from_syscall(regs, result);

	enum tg_call call = tg_call_of(regs);

	if (call == TG_CALL_socket)
		note_descriptor(result, false);
	else if (call == TG_CALL_recvfrom || call == TG_CALL_recvmsg || call == TG_CALL_recvmmsg ||
		 call == TG_CALL_sendto || call == TG_CALL_sendmsg || call == TG_CALL_sendmmsg ||
		 tg_socket_call_of(regs) != TG_NO_SOCKET_CALL)
		note_descriptor(tg_socket_args_of(regs).fd, true);
	return 0;
}

SEC("iter/task")
int claim_networks(struct bpf_iter__task___tg *context)
{
	struct task_struct___tg *task = context->task;

	tg_learn_machine();
	if (task && tg_in_scope(task))
		tg_claim_network_of(task);
	return 0;
}

SEC("iter/task_file")
int claim_sockets(struct bpf_iter__task_file___tg *context)
{
	struct task_struct___tg *task = context->task;
	struct sock___tg *socket = task && tg_in_scope(task) ? tg_socket_in(context->file) : NULL;

	if (is_udp(socket))
		claim_udp(task, socket, true);
	if (tg_is_tcp(socket))
		tg_claim_for(task, socket);
	list_if_listening(socket);
	return 0;
}

// An older connection may stay idle for the whole trace. This runs once all listeners are known.
SEC("iter/task_file")
int report_connections(struct bpf_iter__task_file___tg *context)
{
	struct task_struct___tg *task = context->task;
	struct sock___tg *socket = task && tg_in_scope(task) ? tg_socket_in(context->file) : NULL;
	struct flow flow = { .role.missed_start = true };

	knows_sockets = true;
	if (socket && tg_is_mptcp(socket))
		socket = tg_first_subflow(socket);
	if (!socket || !is_connected(socket) || tg_state_of(socket) == TG_TCP_STATE_CLOSED)
		return 0;
	if (!tg_is_tcp(socket) && !is_udp(socket))
		return 0;
	tg_read_socket_ends(socket, &flow.packet);
	flow.packet.protocol = is_udp(socket) ? TG_PROTOCOL_UDP : TG_PROTOCOL_TCP;
	flow.network = tg_socket_network(socket);
	flow.socket = (__u64)socket;
	flow.role.is_served = !is_udp(socket) && was_accepted(socket);
	report(&flow);
	return 0;
}
