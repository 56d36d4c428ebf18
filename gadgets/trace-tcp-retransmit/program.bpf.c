// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <linux/errno.h>
#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/iterators.h>
#include <tracegadget/tcp-owners.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct sk_buff___resent {
	unsigned int len;
	char cb[48];
};

struct tcp_skb_cb___resent {
	__u16 tcp_gso_segs;
};

struct tcp_sock___resent {
	// In microseconds: now, and when the oldest data that is still under way began to be sent.
	__u64 tcp_mstamp, first_tx_mstamp;
	// During a handshake, when the first SYN was sent, in milliseconds.
	__u32 retrans_stamp;
};

struct sock_common___request {
	struct sock___tg *skc_listener;
};

// Only newer kernels have this member, and pass failed attempts to the tracepoint.
struct trace_event_raw_tcp_retransmit_skb___resent {
	int err;
};

#pragma clang attribute pop

struct retransmit_event {
	struct tg_header header;
	struct tg_ip local_address, peer_address;
	__s64 delay_ns;
	enum tg_tcp_state state;
	__u32 segments, bytes;
	int error;
	__u16 local_port, peer_port;
};
TG_EVENT(retransmit_event);

// An MPTCP socket's subflows outlive it while they exchange their FINs.
__noinline int bequeath_to_subflows(__u64 address)
{
	struct sock___tg *socket = (void *)address, *subflow;
	struct tg_owner *owner = tg_owner_of(socket);
	struct list_head___tgmp *position = NULL;

	for (int i = 0; owner && i < TG_MAX_SUBFLOWS && (subflow = tg_next_subflow(socket, &position)); i++)
		tg_assign(subflow, owner);
	return 0;
}

SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(state_changed, struct sock___tg *changed, int old, int new)
{
	bool is_born = old == TG_TCP_STATE_CLOSED || old == TG_TCP_STATE_LISTENING;

	if (!is_born && new != TG_TCP_STATE_CLOSED)
		return 0;

	struct sock___tg *socket = (void *)tg_address_of(changed);

	// A new socket may have the address of one whose close was missed.
	if (old != new && tg_owner_of(socket)) {
		if (!is_born && tg_is_mptcp(socket))
			bequeath_to_subflows((__u64)socket);
		tg_release(socket);
	}
	if (old == TG_TCP_STATE_CLOSED && (new == TG_TCP_STATE_SYN_SENT || new == TG_TCP_STATE_LISTENING) &&
	    tg_selected() && tg_is_tcp(socket) && !tg_mptcp_parent(socket))
		tg_claim(socket, 0);
	return 0;
}

TG_SYSCALL_EXIT(call_returned, TG_CLAIMING_CALLS, struct pt_regs *regs, long result)
{
	// A listener may have been opened by another process.
	if (tg_claim_from_syscall(regs, result))
		tg_claim_descriptor(tg_socket_args_of(regs).fd);
	return 0;
}

SEC("iter/task_file")
int claim_existing(struct bpf_iter__task_file___tg *context)
{
	struct task_struct___tg *task = context->task;
	struct sock___tg *socket = task && tg_in_scope(task) ? tg_socket_in(context->file) : NULL;

	if (tg_is_tcp(socket))
		tg_claim_for(task, socket);
	return 0;
}

static __always_inline struct tg_owner *owner_of(struct sock___tg *socket)
{
	return tg_owner_of(socket) ?: tg_owner_of(tg_mptcp_parent(socket));
}

static __always_inline struct retransmit_event describe(struct sock___tg *socket, const struct tg_owner *owner)
{
	struct tg_endpoint local, peer;

	tg_read_endpoints(socket, &local, &peer);
	return (struct retransmit_event){
		.header = owner->header,
		.delay_ns = -1,
		.state = tg_state_of(socket),
		.local_address = local.address, .local_port = local.port,
		.peer_address = peer.address, .peer_port = peer.port,
	};
}

// Whether TCP gave up before it built a packet, as it does while the last copy is still queued on the node.
static __always_inline bool is_put_off(int result)
{
	return result == -EBUSY || result == -EAGAIN || result == -EINVAL || result == -ENOMEM || result == -EHOSTUNREACH;
}

static __always_inline __s64 delay_ns_of(struct tcp_sock___resent *connection, enum tg_tcp_state state)
{
	__u64 began_us = BPF_CORE_READ(connection, first_tx_mstamp), now_us = BPF_CORE_READ(connection, tcp_mstamp);

	if (state == TG_TCP_STATE_SYN_SENT)
		return (__u32)(now_us / 1000 - BPF_CORE_READ(connection, retrans_stamp)) * 1000000ULL;
	return began_us && now_us >= began_us ? (now_us - began_us) * 1000 : -1;
}

SEC("tp_btf/tcp_retransmit_skb")
int BPF_PROG(retransmitted, struct sock___tg *socket, struct sk_buff___resent *packet)
{
	struct tg_owner *owner = owner_of(socket);
	int result = 0;

	if (!owner)
		return 0;
	if (bpf_core_field_exists(struct trace_event_raw_tcp_retransmit_skb___resent, err))
		result = *(volatile __u64 *)&ctx[2];
	if (is_put_off(result))
		return 0;

	struct retransmit_event event = describe(socket, owner);
	struct tcp_skb_cb___resent *control =
		(void *)tg_address_of(packet) + bpf_core_field_offset(struct sk_buff___resent, cb);

	event.delay_ns = delay_ns_of((void *)tg_address_of(socket), event.state);
	event.segments = BPF_CORE_READ(control, tcp_gso_segs);
	event.bytes = packet->len;
	// A positive result is a queue's verdict that it dropped the packet.
	event.error = result > 0 ? ENOBUFS : -result;
	tg_send(&event, sizeof(event));
	return 0;
}

// Until its handshake ends, a connection is only a request, and belongs to its listener's owner.
SEC("tp_btf/tcp_retransmit_synack")
int BPF_PROG(answered_again, struct sock___tg *socket, struct sock_common___request *request)
{
	// With Fast Open, `socket` is the connection's own already, and may have been accepted.
	struct tg_owner *owner = owner_of(socket) ?: owner_of(BPF_CORE_READ(request, skc_listener));

	if (!owner)
		return 0;

	struct retransmit_event event = describe((void *)request, owner);

	// A request has only the members of struct sock_common.
	event.local_port = BPF_CORE_READ((struct sock_common___tg *)request, skc_num);
	event.state = TG_TCP_STATE_SYN_RECEIVED;
	event.segments = 1;
	tg_send(&event, sizeof(event));
	return 0;
}
