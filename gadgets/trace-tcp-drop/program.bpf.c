// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// A dropped packet belongs to its socket's owner, or else to the owner of the socket that it was meant for, or else to
// the container whose network it is in.
#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/iterators.h>
#include "sockets.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// Only the name matters. The values, and their names, are the running kernel's.
enum skb_drop_reason___named { SKB_DROP_REASON_NOT_SPECIFIED___named };

// The tracepoint has the receiving socket from Linux 6.11 on.
struct trace_event_raw_kfree_skb___drop {
	void *rx_sk;
} __attribute__((preserve_access_index));

#define LOOPBACK_DEVICE 0x8
#define LOOPBACK_INDEX 1
#define REASON_PREFIX "SKB_DROP_REASON_"
#define REASON_BYTES 40

enum direction { DIRECTION_IN, DIRECTION_OUT };

struct drop_event {
	struct tg_header header;
	struct tg_ip local_address, peer_address;
	char reason[REASON_BYTES];
	enum direction direction;
	enum tg_tcp_flag flags;
	enum tg_tcp_state state;
	__u16 local_port, peer_port, bytes;
};
TG_EVENT(drop_event);

struct drop {
	struct tg_packet packet;
	__u64 socket;
	// Set if the drop belongs to a network, and to no selected socket.
	__u64 cgroup_id;
	// Set if the drop is the trace's only because this selected socket sent the packet to its own machine.
	__u64 sender;
	bool is_outgoing;
};

// What makes a listener's drop more telling than the kernel's own reason.
enum refusal { NOT_REFUSED, QUEUE_FULL, OTHERWISE_REFUSED };

// What a CPU did last.
struct recent {
	// A segment for an established connection, which goes on to lose its device and its route.
	__u64 skb, socket;
	// A socket that is in `connect`, and so is not listed yet.
	__u64 connecting;
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct recent);
} recents SEC(".maps");

static __always_inline bool is_given_receiver(void)
{
	return bpf_core_field_exists(struct trace_event_raw_kfree_skb___drop, rx_sk);
}

static __always_inline struct recent *recent_work(void)
{
	__u32 first = 0;

	return bpf_map_lookup_elem(&recents, &first);
}

static __always_inline struct net_device___tgnet *routed_device(struct sk_buff___tgnet *skb)
{
	// The lowest bit says whether the packet holds a reference to its route.
	struct dst_entry___tgnet *route = (void *)(BPF_CORE_READ(skb, _skb_refdst) & ~1UL);

	return BPF_CORE_READ(route, dev);
}

static __always_inline __u64 network_of(struct sk_buff___tgnet *skb, struct sock___tg *socket)
{
	return tg_device_network(BPF_CORE_READ(skb, dev)) ?: tg_device_network(routed_device(skb)) ?:
							      tg_socket_network(socket);
}

// The kernel prints an enum's value by its name in BTF, or as a number if it has none.
static __always_inline void name_reason(char *name, __u32 reason)
{
	struct btf_ptr value = { &reason, bpf_core_type_id_kernel(enum skb_drop_reason___named) };
	char text[sizeof(REASON_PREFIX) + REASON_BYTES] = {};
	const int prefix_bytes = sizeof(REASON_PREFIX) - 1;

	bpf_snprintf_btf(text, sizeof(text), &value, sizeof(value), BTF_F_COMPACT | BTF_F_NONAME | BTF_F_ZERO);
	bpf_probe_read_kernel_str(name, REASON_BYTES,
				  bpf_strncmp(text, prefix_bytes, REASON_PREFIX) ? text : text + prefix_bytes);
}

__noinline int send(struct drop *drop, __u32 reason, enum refusal refusal)
{
	if (!drop)
		return 0;

	struct sock___tg *socket = (void *)drop->socket;
	struct tg_owner *owner = drop->cgroup_id ? NULL : owner_of((void *)drop->sender ?: socket);
	int state = socket ? tg_state_of(socket) : 0;
	struct drop_event event;

	__builtin_memset(&event, 0, sizeof(event));
	event.local_address = drop->packet.local;
	event.peer_address = drop->packet.peer;
	event.local_port = drop->packet.local_port;
	event.peer_port = drop->packet.peer_port;
	event.flags = drop->packet.tcp_flags;
	event.bytes = drop->packet.data_bytes;
	event.direction = drop->is_outgoing ? DIRECTION_OUT : DIRECTION_IN;
	event.state = state == TG_TCP_STATE_REQUESTED ? TG_TCP_STATE_SYN_RECEIVED : state;
	if (refusal == QUEUE_FULL)
		__builtin_memcpy(event.reason, "TCP_LISTEN_OVERFLOW", sizeof("TCP_LISTEN_OVERFLOW"));
	else if (refusal == OTHERWISE_REFUSED)
		__builtin_memcpy(event.reason, "TCP_LISTEN_DROP", sizeof("TCP_LISTEN_DROP"));
	else
		name_reason(event.reason, reason);
	if (owner) {
		event.header = owner->header;
		tg_send(&event, sizeof(event));
	} else if (drop->cgroup_id) {
		tg_submit_in(drop->cgroup_id, &event, sizeof(event));
	}
	return 0;
}

// Finds the selected socket that sent an incoming packet over loopback.
__noinline __u64 find_sender(__u64 network, struct tg_packet *incoming)
{
	struct recent *last = recent_work();

	if (!incoming || !last)
		return 0;

	struct tg_packet packet = *incoming;
	struct sock___tg *socket = (void *)last->connecting;

	tg_turn_around(&packet);
	if (owner_of(socket) && tg_socket_network(socket) == network && has_ends((__u64)socket, &packet))
		return (__u64)socket;
	return find_connection(network, &packet);
}

// Finds whose drop this is, for a packet that has no selected socket. False if it is not the trace's to see.
__noinline int attribute(__u64 address, struct drop *drop)
{
	struct sk_buff___tgnet *skb = (void *)address;

	if (!drop)
		return false;

	struct sock___tg *socket = (void *)drop->socket;
	__u64 network = network_of(skb, socket), holder = tg_holder_of(network);
	int interface = BPF_CORE_READ(skb, skb_iif);

	// A packet from another network may still have its sender's socket.
	if (tg_socket_network(socket) != network)
		socket = NULL;
	// This socket is another container's, or is a packet socket with a copy.
	if (tg_is_full_socket(socket) && BPF_CORE_READ(socket, sk_socket, file))
		return false;
	drop->is_outgoing = !interface;
	if (drop->is_outgoing)
		tg_turn_around(&drop->packet);
	drop->socket = find_connection(network, &drop->packet);
	// A packet that the machine forwards can have any port. The route of one for the machine itself is by loopback.
	if (!drop->socket && (socket || (holder && !tg_is_machine_network(network)) ||
			      (interface && BPF_CORE_READ(routed_device(skb), flags) & LOOPBACK_DEVICE)))
		drop->socket = find_listener(network, &drop->packet, interface);
	if (drop->socket)
		return true;
	drop->socket = tg_is_full_socket(socket) && !tg_is_tcp(socket) ? 0 : (__u64)socket;
	if (holder && !is_for_stranger(network, drop->packet.local_port))
		drop->cgroup_id = holder;
	else if (interface == LOOPBACK_INDEX)
		drop->sender = find_sender(network, &drop->packet);
	return drop->cgroup_id || drop->sender;
}

// Whether a socket that holds a packet has sent it. Packets in its receive queue have the socket too.
static __always_inline bool has_sent(struct sock___tg *socket, struct tg_packet *packet)
{
	return tg_state_of(socket) != TG_TCP_STATE_LISTENING && !has_ends((__u64)socket, packet) &&
	       bpf_ntohs(BPF_CORE_READ((struct inet_sock___tg *)socket, inet_sport)) == packet->peer_port;
}

SEC("tp_btf/kfree_skb")
int BPF_PROG(dropped, struct sk_buff___tgnet *freed, void *location, __u32 reason)
{
	if (!tg_carries_ip(freed))
		return 0;

	struct sk_buff___tgnet *skb = (void *)tg_address_of(freed);
	struct drop drop = {};

	if (!tg_read_packet((__u64)skb, (__u64)tg_network_header(skb), &drop.packet) ||
	    drop.packet.protocol != TG_PROTOCOL_TCP)
		return 0;
	if (is_given_receiver()) {
		drop.socket = tg_address_of((void *)*(volatile __u64 *)&ctx[3]);
	} else {
		struct recent *last = recent_work();

		if (last && last->skb == (__u64)skb && !BPF_CORE_READ(skb, dev) && has_ends(last->socket, &drop.packet))
			drop.socket = last->socket;
	}

	bool is_received = drop.socket;

	drop.socket = drop.socket ?: (__u64)BPF_CORE_READ(skb, sk);
	if (!tg_is_full_socket((void *)drop.socket) || !owner_of((void *)drop.socket)) {
		if (!attribute((__u64)skb, &drop))
			return 0;
	} else if (!is_received && has_sent((void *)drop.socket, &drop.packet)) {
		drop.is_outgoing = true;
		tg_turn_around(&drop.packet);
	}

	struct sock___tg *socket = (void *)drop.socket;
	struct tg_owner *owner = tg_owner_of(socket);
	enum refusal refusal = NOT_REFUSED;

	if (owner && tg_state_of(socket) == TG_TCP_STATE_LISTENING) {
		// Older kernels give no reason when they have no room for the handshake's last segment.
		if (owner->drops != drops_of(socket) && has_full_queue(socket) &&
		    reason == bpf_core_enum_value(enum skb_drop_reason___named, SKB_DROP_REASON_NOT_SPECIFIED___named))
			refusal = QUEUE_FULL;
		owner->drops = drops_of(socket);
	}
	send(&drop, reason, refusal);
	return 0;
}

// A listener that refuses a SYN frees it as it would any other. Only its own count of drops tells the difference.
SEC("tp_btf/consume_skb")
int BPF_PROG(consumed, struct sk_buff___tgnet *freed)
{
	// TCP takes the device off each packet that it receives. These tests rule out nearly all others.
	if (freed->dev || !freed->skb_iif || !freed->_skb_refdst || !tg_carries_ip(freed))
		return 0;

	struct sk_buff___tgnet *skb = (void *)tg_address_of(freed);
	struct drop drop = {};

	if (!tg_read_packet((__u64)skb, (__u64)tg_network_header(skb), &drop.packet) ||
	    (drop.packet.tcp_flags & (TG_TCP_FLAG_SYN | TG_TCP_FLAG_ACK)) != TG_TCP_FLAG_SYN)
		return 0;
	drop.socket = find_listener(network_of(skb, NULL), &drop.packet, BPF_CORE_READ(skb, skb_iif));

	struct sock___tg *listener = (void *)drop.socket;
	struct tg_owner *owner = tg_owner_of(listener);

	if (!owner || (__s32)(drops_of(listener) - owner->drops) <= 0)
		return 0;

	bool is_full = has_full_queue(listener);

	// Other CPUs may be about to report the rest of the difference.
	if (is_full)
		__sync_fetch_and_add(&owner->drops, 1);
	else
		owner->drops = drops_of(listener);
	send(&drop, 0, is_full ? QUEUE_FULL : OTHERWISE_REFUSED);
	return 0;
}

SEC("tp_btf/tcp_probe")
int BPF_PROG(segment_arrived, struct sock___tg *socket, struct sk_buff___tgnet *skb)
{
	struct recent *last = is_given_receiver() ? NULL : recent_work();

	if (last) {
		last->skb = tg_address_of(skb);
		last->socket = tg_address_of(socket);
	}
	return 0;
}

SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(state_changed, struct sock___tg *changed, int old, int new)
{
	struct sock___tg *socket = (void *)tg_address_of(changed);
	struct recent *last = new == TG_TCP_STATE_SYN_SENT ? recent_work() : NULL;

	tg_follow_state(socket, old, new);
	if (last)
		last->connecting = (__u64)socket;
	return 0;
}

// A socket has its port only once its call returns.
TG_SYSCALL_EXIT(call_returned, TG_ALL_CALLS "anyone:listen anyone:socketcall", struct pt_regs *regs, long result)
{
	enum tg_socket_call call = tg_socket_call_of(regs);

	if (!tg_selected()) {
		if (call == TG_SOCKET_LISTEN)
			list_stranger((__u64)tg_socket_of(tg_socket_args_of(regs).fd), tg_cgroup_id(tg_current_task()));
		return 0;
	}
	tg_claim_network();

	struct sock___tg *accepted = tg_claim_from_syscall(regs, result);

	if (accepted)
		list_socket((__u64)accepted);
	if (call == TG_NO_SOCKET_CALL || call == TG_SOCKET_BIND)
		return 0;

	int fd = tg_socket_args_of(regs).fd;

	// A listener may have been opened by another process.
	tg_claim_descriptor(fd);
	list_socket((__u64)tg_socket_of(fd));
	return 0;
}

// A connection that is waiting in `connect` has sent its SYN, and so has its port.
SEC("tp_btf/tcp_retransmit_skb")
int BPF_PROG(retransmitted, struct sock___tg *socket)
{
	list_socket(tg_address_of(socket));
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
	struct sock___tg *socket = tg_socket_in(context->file);

	if (!task || !tg_is_tcp(socket))
		return 0;
	if (tg_in_scope(task)) {
		tg_claim_for(task, socket);
		list_socket((__u64)socket);
	} else {
		list_stranger((__u64)socket, tg_cgroup_id(task));
	}
	return 0;
}
