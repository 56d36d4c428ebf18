// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports the end of a handshake and of a connection, which may happen in an interrupt.
#pragma once

#include "connection.h"

// Reports how a handshake ended. `carrier` is the socket itself, or the subflow that made the handshake.
__noinline int report_handshake(__u64 address, __u64 carrier_address, bool has_failed)
{
	struct sock___tg *socket = (void *)address, *carrier = (void *)carrier_address;
	struct tg_owner *owner = tg_owner_of(socket);
	struct tcp_event event;

	if (!owner)
		return 0;
	describe(&event, carrier, OPERATION_CONNECT);
	attribute(&event, owner);
	if (has_failed) {
		int error = BPF_CORE_READ(carrier, sk_err);

		owner->progress.has_ended = true;
		// The call that began the handshake could not send a SYN, and is about to return the reason. Only a
		// subflow can have had an answer this early.
		if (file_state_of(socket) == SS_UNCONNECTED && (carrier == socket || !error))
			return 0;
		// Without an error, the program gave up waiting.
		event.error = error ?: ECANCELED;
		remember_failure(socket);
	} else {
		owner->progress.has_connected = true;
		if (carrier != socket)
			owner->progress.sent_in_syn = tcp_payload(carrier, true).sent;
	}
	if (event.error || !failed_only)
		tg_send(&event, sizeof(event));
	return 0;
}

__noinline int add_payload_of(__u64 subflow, struct payload *total)
{
	struct payload payload = tcp_payload((void *)subflow, false);

	if (total) {
		total->sent += payload.sent;
		total->received += payload.received;
	}
	return 0;
}

static __always_inline struct payload payload_of(struct sock___tg *socket, const struct progress *progress)
{
	if (!tg_is_mptcp(socket))
		return tcp_payload(socket, progress->has_connected);
	if (mptcp_counts_payload())
		return mptcp_payload(socket, progress->sent_in_syn);

	struct payload total = progress->of_closed_subflows;
	struct list_head___tgmp *position = NULL;
	struct sock___tg *subflow;

	for (int i = 0; i < TG_MAX_SUBFLOWS && (subflow = tg_next_subflow(socket, &position)); i++)
		if (!progress->has_closed_subflow || tg_state_of(subflow) != TG_TCP_STATE_CLOSED)
			add_payload_of((__u64)subflow, &total);
	return total;
}

// An MPTCP socket closes before it takes over its subflow's error.
static __always_inline int error_of(struct sock___tg *socket, const struct progress *progress)
{
	int error = BPF_CORE_READ(socket, sk_err) ?: progress->last_subflow_error;

	if (error || progress->has_closed_subflow || !tg_is_mptcp(socket))
		return error;

	// The subflow may have been reset before the connection was accepted.
	struct sock___tg *first = tg_first_subflow(socket);

	return BPF_CORE_READ(first, sk_err);
}

// Reports a connection's end once, even if two CPUs come upon it together. `is_closed` releases the socket.
__noinline int report_end(__u64 address, bool is_closed)
{
	struct sock___tg *socket = (void *)address;
	struct tg_owner *owner = tg_owner_of(socket);
	struct tcp_event event;

	if (!owner)
		return 0;

	struct progress progress = owner->progress;
	struct payload payload = payload_of(socket, &progress);

	describe(&event, socket, OPERATION_CLOSE);
	attribute(&event, owner);
	owner->progress.has_ended |= !is_closed;
	if ((is_closed && !tg_release(socket)) || progress.has_ended)
		return 0;
	// The kernel skipped the hook at the handshake's end, so how that went is unknown.
	if (progress.has_begun && !progress.has_connected)
		tg_count_lost();
	event.error = error_of(socket, &progress);
	event.sent_bytes = payload.sent;
	event.received_bytes = payload.received;
	if (event.error)
		remember_failure(socket);
	if (event.error || !failed_only)
		tg_send(&event, sizeof(event));
	return 0;
}

__noinline int note_closed_subflow(__u64 address, __u64 subflow_address)
{
	struct sock___tg *socket = (void *)address, *closing = (void *)subflow_address, *subflow;
	struct tg_owner *owner = tg_owner_of(socket);
	struct list_head___tgmp *position = NULL;

	if (!owner)
		return 0;
	if (!mptcp_counts_payload())
		add_payload_of(subflow_address, &owner->progress.of_closed_subflows);
	owner->progress.has_closed_subflow = true;
	// A subflow's failure is the connection's only if no other is left to carry on.
	for (int i = 0; i < TG_MAX_SUBFLOWS && (subflow = tg_next_subflow(socket, &position)); i++)
		if (subflow != closing && tg_state_of(subflow) != TG_TCP_STATE_CLOSED)
			return 0;
	owner->progress.last_subflow_error = BPF_CORE_READ(closing, sk_err);
	return 0;
}

static __always_inline void follow_subflow(struct sock___tg *socket, struct sock___tg *subflow, int old, int new)
{
	struct tg_owner *owner = tg_owner_of(socket);

	if (!owner || owner->progress.has_ended)
		return;
	if (old == TG_TCP_STATE_SYN_SENT && subflow == tg_first_subflow(socket))
		report_handshake((__u64)socket, (__u64)subflow, new == TG_TCP_STATE_CLOSED);
	else if (new == TG_TCP_STATE_CLOSED)
		note_closed_subflow((__u64)socket, (__u64)subflow);
}
