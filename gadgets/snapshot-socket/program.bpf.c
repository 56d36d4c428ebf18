// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/socket.h>
#include <tracegadget/visits.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct socket_event {
	struct tg_header header;
	struct tg_ip local_address, peer_address;
	enum tg_protocol protocol;
	enum tg_tcp_state state;
	enum tg_socket_type type;
	__u32 fd;
	__u16 local_port, peer_port;
};
TG_EVENT(socket_event);

SEC("iter/task_file")
int list_sockets(struct bpf_iter__task_file___tg *context)
{
	struct task_struct___tg *task = context->task;
	struct sock___tg *socket = task && tg_in_scope(task) ? tg_socket_in(context->file) : NULL;
	struct socket_event event = {};
	struct tg_endpoint local, peer;

	if (!socket || !tg_is_new_descriptor(context, task))
		return 0;
	tg_read_endpoints(socket, &local, &peer);
	event.local_address = local.address;
	event.local_port = tg_is_raw(socket) ? 0 : local.port;
	event.peer_address = peer.address;
	event.peer_port = tg_is_raw(socket) ? 0 : peer.port;
	event.protocol = BPF_CORE_READ(socket, sk_protocol);
	event.state = tg_is_tcp(socket) ? BPF_CORE_READ(socket, __sk_common.skc_state) : 0;
	event.type = BPF_CORE_READ(socket, sk_type);
	event.fd = context->fd;
	tg_describe_process(&event.header, task);
	// A thread can have descriptors of its own, so the row says through which one this was found.
	event.header.tid = tg_thread_id(task);
	tg_send(&event, sizeof(event));
	return 0;
}
