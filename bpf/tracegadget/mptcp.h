// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Multipath TCP (RFC 8684). The program holds one MPTCP socket, and the kernel carries its data over subflows,
// which are TCP sockets of their own. Both kinds appear in TCP's tracepoints.
#pragma once

#include "socket.h"

// More subflows than the kernel gives a connection.
#define TG_MAX_SUBFLOWS 16

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct list_head___tgmp {
	struct list_head___tgmp *next;
};

struct tcp_sock___tgmp {
	bool is_mptcp;
};

struct inet_connection_sock___tgmp {
	struct mptcp_subflow_context___tgmp *icsk_ulp_data;
};

struct mptcp_subflow_context___tgmp {
	struct list_head___tgmp node;
	struct sock___tg *tcp_sock, *conn;
};

struct mptcp_sock___tgmp {
	struct list_head___tgmp conn_list;
	struct sock___tg *first;
};

#pragma clang attribute pop

static __always_inline bool tg_is_mptcp(struct sock___tg *socket)
{
	return bpf_core_type_exists(struct mptcp_sock___tgmp) &&
	       BPF_CORE_READ(socket, sk_protocol) == TG_PROTOCOL_MPTCP;
}

// Returns the MPTCP socket that a subflow belongs to, or NULL if the socket is no subflow.
static __always_inline struct sock___tg *tg_mptcp_parent(struct sock___tg *socket)
{
	struct tcp_sock___tgmp *tcp = (void *)socket;

	if (!bpf_core_field_exists(tcp->is_mptcp) || BPF_CORE_READ(socket, sk_protocol) != TG_PROTOCOL_TCP ||
	    !BPF_CORE_READ_BITFIELD_PROBED(tcp, is_mptcp))
		return NULL;
	return BPF_CORE_READ((struct inet_connection_sock___tgmp *)socket, icsk_ulp_data, conn);
}

// The subflow that made the connection's handshake. It may be NULL once that subflow has closed.
static __always_inline struct sock___tg *tg_first_subflow(struct sock___tg *parent)
{
	if (!bpf_core_type_exists(struct mptcp_sock___tgmp))
		return NULL;
	return BPF_CORE_READ((struct mptcp_sock___tgmp *)parent, first);
}

// Steps through an MPTCP socket's subflows, and returns NULL after the last. `position` must start as NULL.
static __always_inline struct sock___tg *tg_next_subflow(struct sock___tg *parent, struct list_head___tgmp **position)
{
	if (!bpf_core_type_exists(struct mptcp_sock___tgmp))
		return NULL;

	struct list_head___tgmp *head = (void *)parent + bpf_core_field_offset(struct mptcp_sock___tgmp, conn_list);
	struct list_head___tgmp *last = *position ?: head;
	struct list_head___tgmp *next = BPF_CORE_READ(last, next);
	struct mptcp_subflow_context___tgmp *context =
		(void *)next - bpf_core_field_offset(struct mptcp_subflow_context___tgmp, node);

	*position = next;
	return next == head ? NULL : BPF_CORE_READ(context, tcp_sock);
}
