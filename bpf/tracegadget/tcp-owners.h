// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Tracks which process owns each TCP connection. Much of TCP runs in interrupts, where the current task is
// unrelated to the connection. So a selected task claims a connection when it connects, accepts or uses it.
#pragma once

#include "events.h"
#include "io.h"
#include "socket.h"

struct tg_owner {
	struct tg_header header;
	// When the connection was opened; 0 if that was before the trace.
	__u64 opened_ns;
};

// The owners, keyed by the kernel address of the socket. Only selected connections have an entry, and only
// until they close.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 65536);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u64);
	__type(value, struct tg_owner);
} tg_owners SEC(".maps");

static __always_inline struct tg_owner *tg_owner_of(struct sock___tg *socket)
{
	return bpf_map_lookup_elem(&tg_owners, &socket);
}

static __always_inline void tg_release(struct sock___tg *socket)
{
	bpf_map_delete_elem(&tg_owners, &socket);
}

static __always_inline void tg_claim(struct sock___tg *socket, __u64 opened_ns)
{
	struct tg_owner owner = { .opened_ns = opened_ns };

	tg_describe_current(&owner.header);
	if (bpf_map_update_elem(&tg_owners, &socket, &owner, BPF_ANY))
		tg_count_lost();
}

// Claims a connection unless it has closed, because nothing would release that entry. The second check
// catches a close that races with the claim.
static __always_inline void tg_claim_open(struct sock___tg *socket, __u64 opened_ns)
{
	if (BPF_CORE_READ(socket, __sk_common.skc_state) != TG_TCP_STATE_CLOSED)
		tg_claim(socket, opened_ns);
	if (BPF_CORE_READ(socket, __sk_common.skc_state) == TG_TCP_STATE_CLOSED)
		tg_release(socket);
}

// Call this at tp_btf/sys_exit to claim the connection that a call accepted or used. Returns the socket if
// the call accepted one.
static __always_inline struct sock___tg *tg_claim_from_syscall(struct pt_regs *regs, long result)
{
	int number = tg_native_syscall(regs);
	bool accepts = number == __NR_accept || number == __NR_accept4;
	bool uses = tg_io_call_of(number).direction != TG_NOT_IO || number == __NR_sendfile;
	__u64 args[6];

	if (result < 0 || !(accepts || uses) || !tg_selected())
		return NULL;
	tg_syscall_args(regs, args);

	struct sock___tg *socket = tg_socket_of(accepts ? result : args[0]);

	if (!tg_is_tcp(socket))
		return NULL;
	if (accepts || !tg_owner_of(socket))
		tg_claim_open(socket, accepts ? bpf_ktime_get_ns() : 0);
	return accepts ? socket : NULL;
}
