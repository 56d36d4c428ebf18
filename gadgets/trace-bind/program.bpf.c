// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/socket.h>
#include <tracegadget/syscall.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct bind_event {
	struct tg_header header;
	struct tg_ip address;
	enum tg_protocol protocol;
	int error;
	__u16 port;
};
TG_EVENT(bind_event);

SEC("tp_btf/sys_exit")
int BPF_PROG(bind_returned, struct pt_regs *regs, long result)
{
	__u64 args[6];

	if (tg_native_syscall(regs) != __NR_bind || !tg_selected())
		return 0;
	tg_syscall_args(regs, args);

	struct sock___tg *socket = tg_socket_of(args[0]);
	struct tg_endpoint local, peer;

	if (!socket)
		return 0;
	// After a success the socket has the port that the kernel chose.
	if (result == 0)
		tg_read_endpoints(socket, &local, &peer);
	else if (!tg_read_user_endpoint((void *)args[1], &local))
		return 0;

	struct bind_event event = {
		.address = local.address,
		.port = local.port,
		.protocol = BPF_CORE_READ(socket, sk_protocol),
		.error = tg_errno(result),
	};

	tg_submit(&event, sizeof(event));
	return 0;
}
