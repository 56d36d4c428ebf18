// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Times the turns of each TCP connection, without reading what is said. Waits are measured by when packets arrive, and
// not by when the program reads them. So a client that is slow to read does not make its peer look slow, and a server
// that is slow to read does look slow.
#define TG_OWNER_MEMBERS                                                                                \
	struct tg_endpoint local, peer;                                                                 \
	/* When the wait for a reply began, and when unread data first arrived. Either may be zero. */  \
	__u64 asked_ns, arrived_ns;                                                                     \
	__u32 arrived_bytes, turns, replies_in_turn;                                                    \
	bool is_server, is_described;

#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/tcp-owners.h>
#include <tracegadget/totals.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// Under TLS 1.3, a server answers a connection's second turn with up to this many session tickets before its true reply.
#define TICKETS_TURN 2
#define MAX_TICKETS 2
// A TLS alert, with which an idle connection is closed, is shorter than this.
#define MIN_REPLY_BYTES 40

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct sock___reply {
	__u32 sk_max_ack_backlog;
};

struct sk_buff___reply {
	unsigned int len;
	unsigned char *data;
};

#pragma clang attribute pop

enum role { ROLE_CLIENT, ROLE_SERVER };
enum outcome { OUTCOME_ANSWERED, OUTCOME_UNANSWERED, OUTCOME_PENDING };

TG_LIVE_PARAM(__u64, slow_ns);

struct reply_event {
	struct tg_header header;
	struct tg_ip peer_address;
	__u64 latency_ns;
	enum role role;
	enum outcome outcome;
	__u16 local_port, peer_port;
};
TG_EVENT(reply_event);

struct reply_key {
	struct tg_counter counter;
	struct tg_ip peer_address;
	enum role role;
	__u32 port;
};
TG_TOTALS_KEY(reply_key);

static __always_inline void report_if_slow(struct tg_owner *connection, enum outcome outcome, __u64 latency_ns)
{
	if (!slow_ns || latency_ns < slow_ns)
		return;

	struct reply_event event = {
		connection->header, connection->peer.address, latency_ns, connection->is_server, outcome,
		connection->local.port, connection->peer.port,
	};

	tg_send(&event, sizeof(event));
}

static __always_inline void count_reply(struct tg_owner *connection, __u64 count, __u64 replied_ns)
{
	__u64 asked_ns = connection->asked_ns, latency_ns = replied_ns > asked_ns ? replied_ns - asked_ns : 0;
	struct reply_key key = {
		.peer_address = connection->peer.address,
		.role = connection->is_server,
		.port = connection->is_server ? connection->local.port : connection->peer.port,
	};

	// Another thread may have taken this reply just now.
	if (!asked_ns)
		return;
	connection->asked_ns = 0;
	tg_add_in(connection->header.cgroup_id, &key, count, 0, latency_ns);
	report_if_slow(connection, OUTCOME_ANSWERED, latency_ns);
}

static __always_inline bool may_follow_tickets(struct tg_owner *connection)
{
	return connection->opened_ns && connection->turns == TICKETS_TURN && connection->replies_in_turn <= MAX_TICKETS;
}

static __always_inline void on_receive(struct tg_owner *connection)
{
	__u64 seen_ns = connection->arrived_ns, arrived_ns = seen_ns ?: bpf_ktime_get_ns();

	connection->arrived_ns = 0;
	if (connection->is_server) {
		// A request's last bytes start the wait, so that a slow upload does not count.
		if (seen_ns || !connection->asked_ns)
			connection->asked_ns = arrived_ns;
		return;
	}

	bool is_first = !connection->replies_in_turn;

	if (!connection->asked_ns || (!is_first && (!seen_ns || connection->arrived_bytes < MIN_REPLY_BYTES)))
		return;
	count_reply(connection, is_first, arrived_ns);
	connection->replies_in_turn++;
	if (may_follow_tickets(connection))
		connection->asked_ns = arrived_ns;
}

static __always_inline void on_send(struct tg_owner *connection)
{
	__u64 now_ns = bpf_ktime_get_ns();

	if (connection->is_server) {
		count_reply(connection, 1, now_ns);
		return;
	}
	if (connection->replies_in_turn || !connection->turns)
		connection->turns++;
	connection->replies_in_turn = 0;
	connection->asked_ns = now_ns;
}

// Returns the entry of a connection that a selected task has used. One that is older than the trace gets it only now.
static __always_inline struct tg_owner *connection_of(struct sock___tg *socket)
{
	struct tg_owner *connection = tg_owner_of(socket);

	if (!connection) {
		if (!tg_is_tcp(socket))
			return NULL;
		tg_claim_open(socket, 0);
		connection = tg_owner_of(socket);
	}
	if (connection && !connection->is_described) {
		tg_read_endpoints(socket, &connection->local, &connection->peer);
		// An accepted socket has its listener's backlog, and one that has connected has none.
		connection->is_server |= BPF_CORE_READ((struct sock___reply *)socket, sk_max_ack_backlog) != 0;
		connection->is_described = true;
	}
	return connection;
}

__noinline int on_transfer(int fd, int is_send)
{
	struct sock___tg *socket = fd < 0 ? NULL : tg_socket_of(fd);
	struct tg_owner *connection = socket ? connection_of(socket) : NULL;

	if (connection && is_send)
		on_send(connection);
	else if (connection)
		on_receive(connection);
	return 0;
}

__noinline int on_accept(int fd)
{
	struct sock___tg *socket = tg_socket_of(fd);
	struct tg_owner *connection = socket ? connection_of(socket) : NULL;

	if (connection)
		connection->is_server = true;
	return 0;
}

TG_SYSCALL_EXIT(call_returned, TG_IO_CALLS TG_SOCKET_CALLS, struct pt_regs *regs, long result)
{
	struct tg_transfer transfer;

	if (result < 0)
		return 0;
	if (tg_selected_transfer(regs, result, &transfer)) {
		on_transfer(transfer.from, false);
		on_transfer(transfer.to, true);
	} else if (tg_socket_call_of(regs) == TG_SOCKET_ACCEPT && tg_selected()) {
		on_accept(result);
	}
	return 0;
}

SEC("tp_btf/tcp_probe")
int BPF_PROG(packet_arrived, struct sock___tg *socket, struct sk_buff___reply *packet)
{
	struct tg_owner *connection = tg_owner_of(socket);
	const int header_length_at = 12;
	__u8 header_length = 0;

	if (!connection || connection->arrived_ns)
		return 0;
	bpf_probe_read_kernel(&header_length, 1, (void *)tg_address_of(packet->data) + header_length_at);

	__s32 bytes = packet->len - (header_length >> 4) * 4;

	if (bytes > 0) {
		connection->arrived_bytes = bytes;
		connection->arrived_ns = bpf_ktime_get_ns();
	}
	return 0;
}

static __always_inline void report_open_wait(struct tg_owner *connection, enum outcome outcome)
{
	bool has_reply = !connection->is_server && (connection->arrived_ns || connection->replies_in_turn);

	if (connection->asked_ns && !has_reply)
		report_if_slow(connection, outcome, bpf_ktime_get_ns() - connection->asked_ns);
}

SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(state_changed, struct sock___tg *changed, int old, int new)
{
	bool is_born = old == TG_TCP_STATE_CLOSED || old == TG_TCP_STATE_LISTENING;

	if (!is_born && new != TG_TCP_STATE_CLOSED)
		return 0;

	struct sock___tg *socket = (void *)tg_address_of(changed);
	struct tg_owner *connection = tg_owner_of(socket);

	if (connection && !is_born)
		report_open_wait(connection, OUTCOME_UNANSWERED);
	// A new socket may have the address of one whose close was missed.
	if (connection)
		tg_release(socket);
	if (old == TG_TCP_STATE_CLOSED && new == TG_TCP_STATE_SYN_SENT && tg_selected() && !tg_mptcp_parent(socket))
		tg_claim(socket, bpf_ktime_get_ns());
	return 0;
}

static long report_connection(void *map, __u64 *socket, struct tg_owner *connection, void *context)
{
	report_open_wait(connection, OUTCOME_PENDING);
	return 0;
}

SEC("syscall")
int report_pending(__u64 *is_last)
{
	if (*is_last)
		bpf_for_each_map_elem(&tg_owners, report_connection, NULL, 0);
	return 0;
}
