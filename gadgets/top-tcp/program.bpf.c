// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/io.h>
#include <tracegadget/socket.h>
#include <tracegadget/totals.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum sum { SENT_BYTES, RECEIVED_BYTES };

struct connection_key {
	struct tg_counter counter;
	char comm[16];
	struct tg_ip peer_address;
	__u16 local_port, peer_port;
};
TG_TOTALS_KEY(connection_key);

static __always_inline void add(int fd, enum sum sum, __u64 bytes)
{
	struct sock___tg *socket = tg_socket_of(fd);
	struct tg_endpoint local, peer;
	struct connection_key key;

	if (!tg_is_tcp(socket))
		return;
	__builtin_memset(&key, 0, sizeof(key));
	tg_read_endpoints(socket, &local, &peer);
	key.local_port = local.port;
	key.peer_address = peer.address;
	key.peer_port = peer.port;
	bpf_get_current_comm(key.comm, sizeof(key.comm));
	tg_add(tg_current_task(), &key, sum, bytes);
}

SEC("tp_btf/sys_exit")
int BPF_PROG(call_returned, struct pt_regs *regs, long result)
{
	struct tg_transfer transfer;

	if (!tg_selected_transfer(regs, result, &transfer))
		return 0;
	add(transfer.from, RECEIVED_BYTES, result);
	add(transfer.to, SENT_BYTES, result);
	return 0;
}
