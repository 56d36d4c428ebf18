// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <linux/errno.h>
#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/socket.h>
#include <tracegadget/socket-calls.h>
#include <tracegadget/thread-state.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum call { CALL_BIND, CALL_LISTEN };

struct bind_event {
	struct tg_header header;
	struct tg_ip address;
	enum tg_protocol protocol;
	enum tg_socket_type type;
	enum call call;
	int error;
	__u16 port;
};
TG_EVENT(bind_event);

// Whether the socket that the thread is making a listener had no port before.
TG_THREAD_STATE(had_no_port, bool);

SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(state_changed, struct sock___tg *socket, int old, int new)
{
	bool *note = old == TG_TCP_STATE_CLOSED && new == TG_TCP_STATE_LISTENING ? tg_selected_state(&had_no_port) : NULL;

	if (note)
		*note = !BPF_CORE_READ(socket, __sk_common.skc_num);
	return 0;
}

static __always_inline bool has_listen_bound(void)
{
	bool *note = tg_existing_state(&had_no_port);

	if (!note || !*note)
		return false;
	*note = false;
	return true;
}

TG_SYSCALL_EXIT(call_returned, "bind listen socketcall", struct pt_regs *regs, long result)
{
	enum tg_socket_call call = tg_socket_call_of(regs);

	if ((call != TG_SOCKET_BIND && call != TG_SOCKET_LISTEN) || !tg_selected())
		return 0;
	result = tg_syscall_result(regs, result);
	// With SO_REUSEADDR two sockets can bind to one port, and the second is refused only when it listens.
	if (call == TG_SOCKET_LISTEN && !has_listen_bound() && result != -EADDRINUSE)
		return 0;

	struct tg_socket_args args = tg_socket_args_of(regs);
	struct sock___tg *socket = tg_socket_of(args.fd);
	struct tg_endpoint local, peer, asked;

	if (!socket)
		return 0;
	// After a success the socket has the port that the kernel chose.
	tg_read_endpoints(socket, &local, &peer);
	if (tg_is_raw(socket))
		local.port = 0;
	if (result != 0 && call == TG_SOCKET_BIND && tg_read_user_endpoint(args.address, &asked))
		local = asked;

	struct bind_event event = {
		.address = local.address,
		.port = local.port,
		.protocol = BPF_CORE_READ(socket, sk_protocol),
		.type = BPF_CORE_READ(socket, sk_type),
		.call = call == TG_SOCKET_BIND ? CALL_BIND : CALL_LISTEN,
		.error = tg_errno(result),
	};

	tg_submit(&event, sizeof(event));
	return 0;
}
