// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reads a ClientHello from the calls that send it, whichever library made it.
#include <tracegadget.h>
#include <tracegadget/dispatch.h>

#include "walk.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// Early in a connection, a hello may follow this much plain text in the same call, such as a PROXY header.
#define SEARCH_BYTES 2048
#define APPLICATION_DATA_RECORD 23
#define WORD(text) ((__u32)(text)[0] << 24 | (text)[1] << 16 | (text)[2] << 8 | (text)[3])

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct tcp_sock___sni {
	__u64 bytes_acked;
};

struct mptcp_sock___sni {
	struct tcp_sock___sni *first;
};

#pragma clang attribute pop

// The key is the address of the struct sock, which is all that is left of a socket when its connection closes.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 4096);
	__type(key, __u64);
	__type(value, struct unfinished);
} unfinished SEC(".maps");

static __always_inline __u64 acknowledged_bytes(struct sock___tg *socket)
{
	struct tcp_sock___sni *tcp = (void *)socket;
	struct mptcp_sock___sni *multipath = (void *)socket;

	if (bpf_core_field_exists(multipath->first) && BPF_CORE_READ(socket, sk_protocol) == TG_PROTOCOL_MPTCP)
		tcp = BPF_CORE_READ(multipath, first);
	return BPF_CORE_READ(tcp, bytes_acked);
}

// Whether bytes with this start are plain HTTP or encrypted already, so that no hello follows in the same call.
static __always_inline bool rules_out_hello(__u32 start)
{
	return start == WORD("GET ") || start == WORD("POST") || start == WORD("PUT ") || start == WORD("HTTP") ||
	       start >> 16 == (APPLICATION_DATA_RECORD << 8 | TLS_MAJOR_VERSION);
}

// Returns how many bytes to search for a hello, or -1 if the call cannot begin one. This keeps most calls cheap.
static __always_inline int bytes_to_search(struct sock___tg *socket, struct tg_payload payload)
{
	__u8 start[8] = {};

	if (payload.form == TG_PAYLOAD_BATCH)
		return SEARCH_BYTES;
	tg_next_message(&payload);

	__u32 count = tg_bytes_at_hand(&payload, sizeof(__u32));

	tg_copy_bytes(&payload, start, tg_below(count, sizeof(start)));
	if (rules_out_hello(WORD(start)))
		return -1;
	if (acknowledged_bytes(socket) <= (__u64)payload.moved + SEARCH_BYTES)
		return SEARCH_BYTES;
	return !count || start[0] == HANDSHAKE_RECORD ? 0 : -1;
}

// Forgets a connection's unfinished hello, and counts it as lost if its name never came.
static __always_inline void abandon(__u64 address)
{
	struct unfinished *hello = bpf_map_lookup_elem(&unfinished, &address);
	bool is_lost = hello && owes_event(&hello->parser);

	if (hello && !bpf_map_delete_elem(&unfinished, &address) && is_lost)
		tg_count_lost();
}

static __always_inline bool can_send(int state)
{
	return state <= TG_TCP_STATE_SYN_RECEIVED || state == TG_TCP_STATE_CLOSE_WAIT;
}

static __always_inline void keep_unfinished(struct call *call)
{
	struct sock___tg *socket = (void *)call->socket;

	if (bpf_map_update_elem(&unfinished, &call->socket, &call->hello, BPF_ANY)) {
		if (call->hello.parser.part != PART_REST)
			tg_count_lost();
	} else if (!can_send(BPF_CORE_READ(socket, __sk_common.skc_state))) {
		abandon(call->socket);
	}
}

// The exit knows how much was sent, so a short write or a retry needs no special care.
TG_SYSCALL_EXIT(call_returned, TG_SENDING_CALLS, struct pt_regs *regs, long result)
{
	enum tg_payload_form form = tg_sending_form(tg_native_syscall(regs));

	if (!form || result <= 0 || !tg_selected())
		return 0;

	struct tg_payload payload = tg_payload_of(regs, form);
	struct sock___tg *socket = tg_socket_of(payload.fd);

	if (!tg_is_tcp(socket))
		return 0;
	tg_limit_payload(&payload, result);

	struct unfinished *earlier = bpf_map_lookup_elem(&unfinished, &socket);
	int search_bytes = bytes_to_search(socket, payload);

	if (!earlier && search_bytes < 0)
		return 0;

	struct call *call = bpf_task_storage_get(&calls, bpf_get_current_task_btf(), NULL, BPF_LOCAL_STORAGE_GET_F_CREATE);

	if (!call) {
		tg_count_lost();
		return 0;
	}
	call->socket = (__u64)socket;
	call->payload = payload;
	call->search_bytes = search_bytes < 0 ? 0 : search_bytes;
	call->hello.socket = tg_socket_id_of(socket);
	call->hello.parser.part = PART_NONE;
	if (earlier && earlier->socket.inode == call->hello.socket.inode)
		bpf_probe_read_kernel(&call->hello, sizeof(call->hello), earlier);
	walk(call);
	if (call->hello.parser.part != PART_NONE)
		keep_unfinished(call);
	else if (earlier)
		bpf_map_delete_elem(&unfinished, &call->socket);
	return 0;
}

SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(state_changed, struct sock___tg *socket, int old_state, int new_state)
{
	if (!can_send(new_state))
		abandon(tg_address_of(socket));
	return 0;
}
