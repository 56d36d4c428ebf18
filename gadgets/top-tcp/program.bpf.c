// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/totals.h>
#include <tracegadget/transfers.h>
#include "uncopied.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum sum { SENT_BYTES, RECEIVED_BYTES };

struct connection_key {
	struct tg_counter counter;
	char comm[16];
	struct tg_ip peer_address;
	__u16 local_port, peer_port;
};
TG_TOTALS_KEY(connection_key);

// The tracepoints do not see these two operations. Linux 6.5 removed the first, and a protocol without the second
// splices by an ordinary receive.
struct proto_ops___bypass {
	void *sendpage, *splice_read;
} __attribute__((preserve_access_index));

struct socket___bypass {
	struct proto_ops___bypass *ops;
} __attribute__((preserve_access_index));

__noinline int add(__u64 address, enum sum sum, __u64 bytes)
{
	struct sock___tg *socket = (void *)address;
	struct tg_endpoint local, peer;
	struct connection_key key;

	// A socket without a file is the kernel's own, such as an NFS client's.
	if (!tg_is_tcp(socket) || !tg_is_internet(socket) || !BPF_CORE_READ(socket, sk_socket, file))
		return 0;
	__builtin_memset(&key, 0, sizeof(key));
	tg_read_endpoints(socket, &local, &peer);
	key.local_port = local.port;
	key.peer_address = peer.address;
	key.peer_port = peer.port;
	bpf_get_current_comm(key.comm, sizeof(key.comm));
	tg_add(tg_current_task(), &key, sum, bytes);
	return 0;
}

static __always_inline void add_transfer(struct transfer transfer)
{
	if (!transfer.bytes)
		return;
	if (transfer.from != NO_DESCRIPTOR)
		add((__u64)tg_socket_of(transfer.from), RECEIVED_BYTES, transfer.bytes);
	if (transfer.to != NO_DESCRIPTOR)
		add((__u64)tg_socket_of(transfer.to), SENT_BYTES, transfer.bytes);
}

SEC("tp_btf/sock_send_length")
int BPF_PROG(socket_sent, struct sock___tg *socket, int result)
{
	if (result > 0 && tg_selected())
		add(tg_address_of(socket), SENT_BYTES, result);
	return 0;
}

SEC("tp_btf/sock_recv_length")
int BPF_PROG(socket_received, struct sock___tg *socket, int result, int flags)
{
	// A peek leaves the data to be read again, and the error queue returns copies of what was sent.
	if (result > 0 && !(flags & (TG_MSG_PEEK | TG_MSG_ERRQUEUE)) && tg_selected())
		add(tg_address_of(socket), RECEIVED_BYTES, result);
	return 0;
}

static __always_inline bool splices_directly(int fd)
{
	struct sock___tg *socket = tg_socket_of(fd);
	struct socket___bypass *outer = (void *)BPF_CORE_READ(socket, sk_socket);

	return BPF_CORE_READ(outer, ops, splice_read);
}

// Adds what the two tracepoints leave out.
TG_SYSCALL_EXIT(bypassing_call_returned, "sendfile splice getsockopt", struct pt_regs *regs, long result)
{
	struct transfer transfer = spliced(regs, result);

	if (!bpf_core_field_exists(struct proto_ops___bypass, sendpage))
		transfer.to = NO_DESCRIPTOR;
	if (transfer.bytes && !splices_directly(transfer.from))
		transfer.from = NO_DESCRIPTOR;
	add_transfer(transfer.bytes ? transfer : mapped(regs, result));
	return 0;
}

// The rest is the method for a kernel without those tracepoints.
__noinline int tg_on_transfer(struct tg_file_transfer *transfer)
{
	if (!transfer || transfer->result <= 0 || (transfer->movement != TG_MOVE_READ && transfer->movement != TG_MOVE_WRITE))
		return 0;
	// The descriptor has been closed since, and may have been a connection's.
	if (!transfer->file)
		tg_count_lost();
	add((__u64)tg_socket_in(transfer->file), transfer->movement == TG_MOVE_READ ? RECEIVED_BYTES : SENT_BYTES,
	    transfer->result);
	return 0;
}

TG_SYSCALL_ENTRY(call_entered, TG_TRANSFER_CALLS, struct pt_regs *regs, long number)
{
	tg_transfers_entered(regs);
	return 0;
}

TG_SYSCALL_EXIT(call_returned, TG_TRANSFER_CALLS "getsockopt", struct pt_regs *regs, long result)
{
	tg_transfers_returned(regs, result);
	add_transfer(mapped(regs, result));
	return 0;
}
