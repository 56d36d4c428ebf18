// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Keeps the queries that wait for an answer, and reports each once.
#pragma once

#include "message.h"

#define MAX_QUERIES 8192

TG_LIVE_PARAM(__u64, timeout_ns);

enum outcome { OUTCOME_ANSWERED, OUTCOME_UNANSWERED, OUTCOME_PENDING };

struct query {
	struct tg_header header;
	struct tg_ip server;
	struct tg_string name;
	__s64 latency_ns;
	enum outcome outcome;
	enum rcode rcode;
	enum record_type type;
	enum tg_protocol protocol;
	int answers, attempts, error;
	__u32 reported;
	__u16 type_code;
	bool truncated, answered_elsewhere;
};
TG_EVENT(query);

// The name's text follows the event, and only as much of it is sent as is used.
struct named_query {
	struct query query;
	char text[NAME_BYTES];
};

struct exchange_key {
	struct tg_socket_id socket;
	__u64 id;
};

// An id alone does not identify a query. Some clients use one id for A and AAAA, and musl sends the same
// query to all of its servers from one socket.
struct query_key {
	struct exchange_key exchange;
	__u64 question;
	struct tg_ip server;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_QUERIES);
	// Few queries wait at once, and a full table would take 6 MiB.
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct query_key);
	__type(value, struct named_query);
} queries SEC(".maps");

// What a socket last asked under one id. This finds the query when an answer lacks its question or its sender.
struct exchange {
	__u64 question;
	struct tg_ip server;
	// The last question that any server gave a usable answer to, and when.
	__u64 answered_question, answered_ns;
	bool has_several_servers;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 2 * MAX_QUERIES);
	__type(key, struct exchange_key);
	__type(value, struct exchange);
} exchanges SEC(".maps");

struct socket_error {
	__u64 monotonic_ns;
	int error;
};

// The last error of each connected socket that has sent a query.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 2 * MAX_QUERIES);
	__type(key, struct tg_socket_id);
	__type(value, struct socket_error);
} socket_errors SEC(".maps");

static __always_inline bool is_same_address(const struct tg_ip *one, const struct tg_ip *other)
{
	return !((one->words[0] ^ other->words[0]) | (one->words[1] ^ other->words[1]) |
		 (one->words[2] ^ other->words[2]) | (one->words[3] ^ other->words[3]));
}

static __always_inline void note_exchange(const struct query_key *key)
{
	struct exchange *exchange = bpf_map_lookup_elem(&exchanges, &key->exchange);
	struct exchange first = { key->question, key->server };

	if (!exchange) {
		bpf_map_update_elem(&exchanges, &key->exchange, &first, BPF_ANY);
		return;
	}
	if (!is_same_address(&exchange->server, &key->server))
		exchange->has_several_servers = true;
	exchange->question = key->question;
	exchange->server = key->server;
}

static __always_inline void watch_for_errors(const struct tg_socket_id *socket)
{
	struct socket_error none = {};

	if (!bpf_map_lookup_elem(&socket_errors, socket))
		bpf_map_update_elem(&socket_errors, socket, &none, BPF_NOEXIST);
}

// Notes an attempt to send a query. It is built in `scratch`, as it does not fit on the stack.
static __always_inline void note_query(const struct query_key *key, const struct parser *parser,
				       enum tg_protocol protocol, struct named_query *scratch)
{
	struct query *query = bpf_map_lookup_elem(&queries, key);
	struct query *draft = &scratch->query;

	note_exchange(key);
	if (query && !query->reported) {
		if (!query->attempts++)
			query->header.monotonic_ns = bpf_ktime_get_ns();
		query->error = 0;
		return;
	}
	__builtin_memset(draft, 0, sizeof(*draft));
	draft->latency_ns = draft->answers = -1;
	draft->rcode = -1;
	draft->attempts = 1;
	draft->server = key->server;
	draft->protocol = protocol;
	draft->type = draft->type_code = parser->type;
	draft->name = (struct tg_string){ sizeof(*draft), parser->name_bytes };
	bpf_probe_read_kernel(scratch->text, NAME_BYTES, parser->name);
	tg_fill_header(&draft->header);
	if (bpf_map_update_elem(&queries, key, scratch, BPF_NOEXIST))
		tg_count_lost();
}

// An answer and the timeout may come at once, on different CPUs.
static __always_inline bool claim(struct query *query)
{
	return query && !__sync_lock_test_and_set(&query->reported, 1);
}

// Takes back an attempt that the kernel did not accept. Without an error, the program is expected to try again.
static __always_inline void retract_query(const struct query_key *key, int error)
{
	struct query *query = bpf_map_lookup_elem(&queries, key);

	if (!query || !query->attempts)
		return;
	query->attempts--;
	query->error = error;
	if (!query->attempts && !error && claim(query))
		bpf_map_delete_elem(&queries, key);
}

static __always_inline void report(const struct query_key *key, struct query *query)
{
	tg_send(query, sizeof(*query) + tg_below(query->name.length, NAME_BYTES));
	bpf_map_delete_elem(&queries, key);
}

// Reports the query that an answer belongs to, if it still waits. This fills in what `key` lacks.
static __always_inline void note_answer(struct query_key *key, bool knows_sender, const struct parser *parser)
{
	struct exchange *exchange = bpf_map_lookup_elem(&exchanges, &key->exchange);

	if (exchange && !key->question)
		key->question = exchange->question;

	struct query *query = bpf_map_lookup_elem(&queries, key);

	// A server may answer from another of its addresses, which is unambiguous if no other server was asked.
	if (!query && exchange && !(knows_sender && exchange->has_several_servers)) {
		key->server = exchange->server;
		query = bpf_map_lookup_elem(&queries, key);
	}
	if (!claim(query))
		return;
	if (exchange && (parser->rcode == NOERROR || parser->rcode == NXDOMAIN)) {
		exchange->answered_question = key->question;
		exchange->answered_ns = bpf_ktime_get_ns();
	}
	query->latency_ns = bpf_ktime_get_ns() - query->header.monotonic_ns;
	query->rcode = parser->rcode;
	query->answers = parser->answers;
	query->truncated = parser->flags & IS_TRUNCATED;
	query->error = 0;
	report(key, query);
}

struct sweep {
	bool is_last;
	__u64 next_due_in_ns;
};

static long report_if_overdue(void *map, struct query_key *key, struct query *query, struct sweep *sweep)
{
	__u64 asked_ns = query->header.monotonic_ns;
	__s64 due_in_ns = timeout_ns - (bpf_ktime_get_ns() - asked_ns);
	bool overdue = due_in_ns <= 0;

	if (!overdue && due_in_ns < sweep->next_due_in_ns)
		sweep->next_due_in_ns = due_in_ns;
	if (!(overdue || sweep->is_last) || !claim(query))
		return 0;

	struct exchange *exchange = bpf_map_lookup_elem(&exchanges, &key->exchange);
	struct socket_error *failure = bpf_map_lookup_elem(&socket_errors, &key->exchange.socket);

	if (!query->error && failure && failure->monotonic_ns >= asked_ns)
		query->error = failure->error;
	query->answered_elsewhere = exchange && exchange->answered_question == key->question && exchange->answered_ns >= asked_ns;
	query->outcome = overdue || query->error ? OUTCOME_UNANSWERED : OUTCOME_PENDING;
	report(key, query);
	return 0;
}
