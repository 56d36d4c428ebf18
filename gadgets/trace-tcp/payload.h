// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Works out how much data a connection has carried, from counters that also include SYNs, FINs and repeats.
#pragma once

#include <tracegadget/mptcp.h>

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct sock_common___counted {
	unsigned long skc_flags;
};

struct tcp_sock___counted {
	__u64 bytes_received, bytes_sent, bytes_retrans, bytes_acked;
	__u32 snd_una, snd_nxt, write_seq;
};

struct mptcp_sock___counted {
	__u64 bytes_sent, bytes_received;
};

#pragma clang attribute pop

enum sock_flags___counted { SOCK_DONE___counted };

struct payload {
	__s64 sent, received;
};

// `has_connected` says that this end is known to have sent the first SYN.
static __always_inline struct payload tcp_payload(struct sock___tg *socket, bool has_connected)
{
	const int closing = 1 << TG_TCP_STATE_FIN_WAIT1 | 1 << TG_TCP_STATE_FIN_WAIT2 | 1 << TG_TCP_STATE_CLOSING |
			    1 << TG_TCP_STATE_LAST_ACK;
	struct tcp_sock___counted *tcp = (void *)socket;
	__u32 next = BPF_CORE_READ(tcp, snd_nxt);
	int sent_fin = (closing >> BPF_CORE_READ(socket, __sk_common.skc_state)) & (next == BPF_CORE_READ(tcp, write_seq));
	// The kernel sets this flag when it takes the peer's FIN.
	int received_fin = BPF_CORE_READ((struct sock_common___counted *)socket, skc_flags) >>
			   bpf_core_enum_value(enum sock_flags___counted, SOCK_DONE___counted) & 1;
	// This is too high if the node itself dropped a packet, which is then sent again as if it were new.
	__s64 transmitted = BPF_CORE_READ(tcp, bytes_sent) - BPF_CORE_READ(tcp, bytes_retrans);
	// This is one too high if a SYN or FIN has been overlooked.
	__s64 numbered = BPF_CORE_READ(tcp, bytes_acked) + (__u32)(next - BPF_CORE_READ(tcp, snd_una)) - sent_fin -
			 has_connected;

	return (struct payload){
		.sent = transmitted < numbered ? transmitted : numbered,
		.received = BPF_CORE_READ(tcp, bytes_received) - received_fin,
	};
}

// Whether an MPTCP socket counts its own data. On older kernels its subflows' counts must be added up.
static __always_inline bool mptcp_counts_payload(void)
{
	return bpf_core_field_exists(struct mptcp_sock___counted, bytes_received);
}

static __always_inline struct payload mptcp_payload(struct sock___tg *socket, __s64 sent_in_syn)
{
	struct mptcp_sock___counted *mptcp = (void *)socket;

	return (struct payload){ BPF_CORE_READ(mptcp, bytes_sent) + sent_in_syn, BPF_CORE_READ(mptcp, bytes_received) };
}
