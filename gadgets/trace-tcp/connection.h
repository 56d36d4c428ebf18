// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// What the gadget keeps for each connection, and the event that it makes of that.
#pragma once

#include <linux/errno.h>
#include <tracegadget.h>
#include "payload.h"

// What is known of a connection beside its owner.
struct progress {
	// Its handshake began during the trace, and its connect has been reported.
	bool has_begun, has_connected;
	// MPTCP only: its end has been reported, although the socket has yet to close.
	bool has_ended;
	// MPTCP only: what the subflows that have closed leave behind.
	bool has_closed_subflow;
	int last_subflow_error;
	struct payload of_closed_subflows;
	// MPTCP only: the data that Fast Open put in the SYN, which the socket's own count leaves out.
	__s64 sent_in_syn;
};

#define TG_OWNER_MEMBERS struct progress progress;
#include <tracegadget/tcp-owners.h>

#define UNKNOWN (-1)

// The values of socket_state, which is the state of a socket's file as connect sees it.
enum { SS_UNCONNECTED = 1, SS_CONNECTING };

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct socket___tcp {
	enum { SS_FREE___tcp } state;
};

struct sock___tcp {
	struct {
		int owned;
	} sk_lock;
	__u8 sk_shutdown;
	struct socket___tcp *sk_socket;
};

#pragma clang attribute pop

enum operation { OPERATION_CONNECT, OPERATION_ACCEPT, OPERATION_CLOSE };

TG_LIVE_PARAM(bool, failed_only);

struct tcp_event {
	struct tg_header header;
	struct tg_ip local_address, peer_address;
	__s64 duration_ns, sent_bytes, received_bytes;
	enum operation operation;
	int error;
	__u16 local_port, peer_port;
};
TG_EVENT(tcp_event);

// The sockets whose failure has been reported, and which a connect call may yet return. The key is the inode's
// number, which the next socket at the same address does not share.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__type(key, __u64);
	__type(value, bool);
} reported_failures SEC(".maps");

static __always_inline __u64 inode_of(struct sock___tg *socket)
{
	return BPF_CORE_READ(socket, sk_socket, file, f_inode, i_ino);
}

static __always_inline int file_state_of(struct sock___tg *socket)
{
	return BPF_CORE_READ((struct sock___tcp *)socket, sk_socket, state);
}

static __always_inline void remember_failure(struct sock___tg *socket)
{
	__u64 inode = inode_of(socket);
	int state = file_state_of(socket);
	bool yes = true;

	if (state == SS_UNCONNECTED || state == SS_CONNECTING)
		bpf_map_update_elem(&reported_failures, &inode, &yes, BPF_ANY);
}

static __always_inline void describe(struct tcp_event *event, struct sock___tg *socket, enum operation operation)
{
	struct tg_endpoint local, peer;

	tg_read_endpoints(socket, &local, &peer);
	__builtin_memset(event, 0, sizeof(*event));
	event->operation = operation;
	event->local_address = local.address;
	event->local_port = local.port;
	event->peer_address = peer.address;
	event->peer_port = peer.port;
	event->duration_ns = event->sent_bytes = event->received_bytes = UNKNOWN;
}

static __always_inline void attribute(struct tcp_event *event, const struct tg_owner *owner)
{
	event->header = owner->header;
	if (owner->opened_ns)
		event->duration_ns = bpf_ktime_get_ns() - owner->opened_ns;
}
