// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds the DNS messages in the bytes of one system call.
#pragma once

#include <tracegadget/thread-state.h>

#include "queries.h"

// A step reads one part of a message. This is enough for the largest answer, or the largest batch of queries.
#define MAX_STEPS 65536

TG_PARAM(__u16, server_port);

// Why a call's bytes are walked.
enum pass {
	// The call has begun, and may yet send less than it was given.
	PASS_OFFERED,
	// The call has sent these bytes.
	PASS_SENT,
	// The call has returned without sending all of the queries that it offered.
	PASS_UNSENT,
	PASS_RECEIVED,
};

// A thread's current call.
struct call {
	struct tg_payload payload;
	enum pass pass;
	// The socket, and the current message's id, question and server.
	struct query_key key;
	struct tg_endpoint peer;
	bool is_sending, is_stream, knows_server, is_in_datagram, is_finished;
	// How many queries this pass has found, how many the call offered, and how many of those it sent.
	__u32 found, offered, sent;
	int error;
	struct parser parser;
	// Where an earlier call left a TCP stream. Every pass starts from here.
	bool resumes;
	struct parser resumed;
	struct named_query scratch;
};

TG_THREAD_STATE(calls, struct call);

// A call is walked up to three times, and what it could not decode is counted in only one of those.
static __always_inline void count_undecoded(struct call *call)
{
	if (call->pass == PASS_SENT || (call->pass == PASS_RECEIVED && call->knows_server))
		tg_count_lost();
}

static __always_inline void take_query(struct call *call)
{
	__u32 index = call->found++;

	if (call->pass == PASS_UNSENT) {
		if (index >= call->sent && index < call->offered)
			retract_query(&call->key, call->error);
		return;
	}
	// The entry misses a query in a page that only the call itself faults in.
	if (call->pass == PASS_SENT && index < call->offered)
		return;
	if (call->is_stream || call->peer.port)
		watch_for_errors(&call->key.exchange.socket);
	note_query(&call->key, &call->parser, call->is_stream ? TG_PROTOCOL_TCP : TG_PROTOCOL_UDP, &call->scratch);
}

// Acts on the message that has just ended. This function is global so that the verifier checks it only once.
__noinline int take_message(void)
{
	struct call *call = tg_existing_state(&calls);

	if (!call)
		return 0;

	struct parser *parser = &call->parser;
	bool is_received = call->pass == PASS_RECEIVED;
	// A server on UDP may meet this with a client that uses the servers' port. On TCP it is never right.
	bool goes_wrong_way = !!(parser->flags & IS_RESPONSE) != is_received;
	bool has_header = parser->part > PART_HEADER;

	call->key.exchange.id = parser->id;
	call->key.question = parser->question;
	if (!has_header || parser->is_malformed || (goes_wrong_way && call->is_stream))
		count_undecoded(call);
	else if (parser->flags & OPCODE_MASK || goes_wrong_way)
		return 0;
	else if (is_received)
		note_answer(&call->key, call->knows_server, parser);
	else if (parser->question)
		take_query(call);
	else
		count_undecoded(call);
	return 0;
}

// Sets the current message's server. Returns false if the message is known to be for another port.
static __always_inline bool find_server(struct call *call)
{
	struct tg_endpoint server = call->peer;
	// A connected socket hears only from its peer. An address given with TCP counts only if it opens the connection.
	bool is_fixed = server.port && (call->is_stream || call->pass == PASS_RECEIVED);

	if (!is_fixed && call->payload.address) {
		__u16 family;

		tg_read_payload(&call->payload, &family, sizeof(family), call->payload.address);
		if (!tg_read_user_endpoint((void *)call->payload.address, &server))
			server = call->peer;
	}
	call->key.server = server.address;
	call->knows_server = server.port;
	return server.port == server_port || (!server.port && call->pass == PASS_RECEIVED);
}

// Moves to the call's next datagram, or for TCP its next run of bytes. Returns false if there is none.
static __always_inline bool next_message(struct call *call)
{
	if (call->is_in_datagram)
		take_message();
	call->is_in_datagram = false;
	if (!tg_next_message(&call->payload))
		return false;
	if (!find_server(call)) {
		tg_skip_message(&call->payload);
	} else if (!call->is_stream && !tg_message_ended(&call->payload)) {
		expect_prefix(&call->parser);
		expect_message(&call->parser, TG_WHOLE_MESSAGE);
		call->is_in_datagram = true;
	}
	return true;
}

static __always_inline void feed_parser(struct call *call)
{
	struct parser *parser = &call->parser;
	__u32 wanted = parser->skip ?: parser->need - parser->have;
	__u32 count = tg_bytes_at_hand(&call->payload, wanted < parser->left_in_message ? wanted : parser->left_in_message);

	parser->left_in_message -= count;
	if (parser->skip) {
		parser->skip -= count;
	} else {
		tg_copy_bytes(&call->payload, parser->field + tg_below(parser->have, FIELD_BOUND), tg_below(count, FIELD_BOUND));
		parser->have += count;
		// With this flag, TCP discards the bytes and leaves the buffer as it was.
		if (call->is_stream && call->pass == PASS_RECEIVED && call->payload.flags & TG_MSG_TRUNC)
			call->payload.is_unreadable = true;
		if (parser->have == parser->need)
			parse_part(parser);
	}
	tg_pass_bytes(&call->payload, count);
}

// Does one step of a walk. This function is global so that the verifier checks it only once.
__noinline int take_step(struct call *call)
{
	if (!call)
		return 1;
	if (tg_message_ended(&call->payload)) {
		call->is_finished = !next_message(call);
		return call->is_finished || call->payload.is_unreadable;
	}
	feed_parser(call);
	if (call->payload.is_unreadable)
		return 1;
	if (call->is_stream && !call->parser.left_in_message) {
		take_message();
		expect_prefix(&call->parser);
	}
	return 0;
}

static long step(__u32 index, struct call **call)
{
	return take_step(*call) ? 1 : 0;
}

// Returns false if the walk could not reach the end of the bytes.
static __always_inline bool walk(struct call *call, enum pass pass, const struct tg_payload *payload)
{
	struct call *context = call;

	call->payload = *payload;
	call->pass = pass;
	call->found = 0;
	call->is_in_datagram = call->is_finished = call->knows_server = false;
	if (call->resumes)
		bpf_probe_read_kernel(&call->parser, sizeof(call->parser), &call->resumed);
	else
		expect_prefix(&call->parser);
	bpf_loop(MAX_STEPS, step, &context, 0);
	if (call->is_finished && !call->payload.is_unreadable)
		return true;
	count_undecoded(call);
	return false;
}
