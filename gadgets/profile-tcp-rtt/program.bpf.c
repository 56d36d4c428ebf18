// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Samples a connection's smoothed round-trip time when it connects, and whenever its peer acknowledges new data.
#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/histogram.h>
#include <tracegadget/iterators.h>
#include <tracegadget/tcp-owners.h>
#include <tracegadget/totals.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct tcp_sock___rtt {
	// The kernel keeps this in eighths of a microsecond.
	__u32 srtt_us;
	__u32 snd_una;
};

struct sk_buff___rtt {
	char cb[48];
};

struct tcp_skb_cb___rtt {
	__u32 ack_seq;
};

#pragma clang attribute pop

enum series { ALL_PEERS, ONE_PEER };

struct peer_key {
	struct tg_counter counter;
	struct tg_ip peer_address;
};
TG_TOTALS_KEY(peer_key);

TG_LIVE_PARAM(bool, per_peer);
TG_LIVE_PARAM(__u16, only_port);

static __always_inline struct tg_owner *owner_of(struct sock___tg *socket)
{
	return tg_owner_of(socket) ?: tg_owner_of(tg_mptcp_parent(socket));
}

static __always_inline void sample(struct sock___tg *socket, __u64 cgroup_id)
{
	__u32 eighths = BPF_CORE_READ((struct tcp_sock___rtt *)socket, srtt_us);
	struct peer_key key = { tg_counter_in(cgroup_id, ALL_PEERS, tg_log2(eighths / 8)) };
	struct tg_endpoint local, peer;

	tg_read_endpoints(socket, &local, &peer);
	// A connection has no time yet if its handshake was repeated.
	if (!eighths || (only_port && only_port != local.port && only_port != peer.port))
		return;
	tg_increase(&key, 1);
	if (!per_peer)
		return;
	key.counter.series = ONE_PEER;
	key.peer_address = peer.address;
	tg_increase(&key, 1);
}

SEC("tp_btf/tcp_probe")
int BPF_PROG(segment_arrived, struct sock___tg *receiver, struct sk_buff___rtt *packet)
{
	struct sock___tg *socket = (void *)tg_address_of(receiver);
	struct tg_owner *owner = owner_of(socket);

	if (!owner)
		return 0;

	struct tcp_skb_cb___rtt *control =
		(void *)tg_address_of(packet) + bpf_core_field_offset(struct sk_buff___rtt, cb);
	__s32 acknowledged = BPF_CORE_READ(control, ack_seq) - BPF_CORE_READ((struct tcp_sock___rtt *)socket, snd_una);

	// Any other segment measures nothing, so counting it would only repeat an old value.
	if (acknowledged > 0)
		sample(socket, owner->header.cgroup_id);
	return 0;
}

SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(state_changed, struct sock___tg *changed, int old, int new)
{
	struct sock___tg *socket = (void *)tg_address_of(changed);

	tg_follow_state(socket, old, new);
	if (old != TG_TCP_STATE_SYN_SENT || new != TG_TCP_STATE_ESTABLISHED || tg_is_mptcp(socket))
		return 0;

	struct tg_owner *owner = owner_of(socket);

	if (owner)
		sample(socket, owner->header.cgroup_id);
	return 0;
}

TG_SYSCALL_EXIT(call_returned, TG_CLAIMING_CALLS, struct pt_regs *regs, long result)
{
	tg_claim_from_syscall(regs, result);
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
