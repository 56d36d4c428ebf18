// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <linux/errno.h>
#include <tracegadget.h>
#include <tracegadget/tcp-owners.h>
#include <tracegadget/thread-state.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define UNKNOWN (-1)

struct tcp_sock___tg {
	__u64 bytes_received, bytes_sent, bytes_retrans;
} __attribute__((preserve_access_index));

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

// Whether the thread's connect call got as far as a handshake, whose outcome is reported apart.
TG_THREAD_STATE(handshake_begun, bool);

static __always_inline struct tcp_event describe(struct sock___tg *socket, enum operation operation)
{
	struct tg_endpoint local, peer;

	tg_read_endpoints(socket, &local, &peer);
	return (struct tcp_event){
		.operation = operation,
		.local_address = local.address, .local_port = local.port,
		.peer_address = peer.address, .peer_port = peer.port,
		.duration_ns = UNKNOWN, .sent_bytes = UNKNOWN, .received_bytes = UNKNOWN,
	};
}

static __always_inline void report_owned(struct sock___tg *socket, struct tg_owner *owner, int old, int new)
{
	struct tcp_event event = describe(socket, old == TG_TCP_STATE_SYN_SENT ? OPERATION_CONNECT : OPERATION_CLOSE);
	struct tcp_sock___tg *tcp = (void *)socket;

	event.header = owner->header;
	event.error = BPF_CORE_READ(socket, sk_err);
	if (owner->opened_ns)
		event.duration_ns = bpf_ktime_get_ns() - owner->opened_ns;
	if (old != TG_TCP_STATE_SYN_SENT) {
		event.sent_bytes = BPF_CORE_READ(tcp, bytes_sent) - BPF_CORE_READ(tcp, bytes_retrans);
		event.received_bytes = BPF_CORE_READ(tcp, bytes_received);
	} else if (new == TG_TCP_STATE_CLOSED && !event.error) {
		// The program gave up waiting.
		event.error = ECANCELED;
	}
	if (event.error || !failed_only)
		tg_send(&event, sizeof(event));
}

SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(state_changed, struct sock___tg *socket, int old, int new)
{
	if (new == TG_TCP_STATE_SYN_SENT) {
		bool *begun = tg_is_tcp(socket) ? tg_selected_state(&handshake_begun) : NULL;

		if (begun) {
			*begun = true;
			tg_claim(socket, bpf_ktime_get_ns());
		}
		return 0;
	}

	struct tg_owner *owner = new == TG_TCP_STATE_CLOSED || old == TG_TCP_STATE_SYN_SENT ? tg_owner_of(socket) : NULL;

	if (!owner)
		return 0;
	// With no port to send from, the call that is still under way fails, and says why.
	if (old == TG_TCP_STATE_SYN_SENT && !BPF_CORE_READ((struct inet_sock___tg *)socket, inet_sport)) {
		bool *begun = tg_existing_state(&handshake_begun);

		if (begun)
			*begun = false;
	} else {
		report_owned(socket, owner, old, new);
	}
	if (new == TG_TCP_STATE_CLOSED)
		tg_release(socket);
	return 0;
}

// A connect that fails before any packet is sent.
static __always_inline void report_refused_call(struct pt_regs *regs, int error)
{
	bool *begun = tg_existing_state(&handshake_begun);
	bool was_begun = begun && *begun;
	__u64 args[6];
	struct tg_endpoint peer;

	if (begun)
		*begun = false;
	if (was_begun || (error != ENETUNREACH && error != EHOSTUNREACH && error != EADDRNOTAVAIL &&
			  error != EPERM && error != EACCES) || !tg_selected())
		return;
	tg_syscall_args(regs, args);

	struct sock___tg *socket = tg_socket_of(args[0]);

	if (!tg_is_tcp(socket) || !tg_read_user_endpoint((void *)args[1], &peer))
		return;

	struct tcp_event event = describe(socket, OPERATION_CONNECT);

	event.peer_address = peer.address;
	event.peer_port = peer.port;
	event.error = error;
	tg_submit(&event, sizeof(event));
}

SEC("tp_btf/sys_exit")
int BPF_PROG(call_returned, struct pt_regs *regs, long result)
{
	if (tg_native_syscall(regs) == __NR_connect)
		report_refused_call(regs, tg_errno(result));

	struct sock___tg *accepted = tg_claim_from_syscall(regs, result);

	if (accepted && !failed_only) {
		struct tcp_event event = describe(accepted, OPERATION_ACCEPT);

		tg_submit(&event, sizeof(event));
	}
	return 0;
}
