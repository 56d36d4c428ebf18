// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds the hellos in the bytes that one system call has sent, and reports their names.
#pragma once

#include <tracegadget/socket-payload.h>
#include <tracegadget/thread-state.h>

#include "hello.h"

// A step reads one part of a hello, or a word of what precedes it.
#define MAX_STEPS 65536
#define EACH_BYTE 0x0101010101010101ULL

struct sni_event {
	struct tg_header header;
	struct tg_ip peer_address;
	struct tg_string server_name;
	__u16 peer_port;
	__u64 text[FIELD_BOUND / sizeof(__u64)];
};
TG_EVENT(sni_event);

// A hello that a call has left unfinished.
struct unfinished {
	struct tg_socket_id socket;
	struct parser parser;
};

// A thread's current call.
struct call {
	__u64 socket;
	struct tg_payload payload;
	// Where to search on if what began like a hello is none.
	struct tg_payload fallback;
	// How many more bytes may be passed over in search of a hello.
	__u32 search_bytes;
	bool is_finished;
	struct unfinished hello;
	struct sni_event event;
};

TG_THREAD_STATE(calls, struct call);

// A hash of the name that each connection last asked for. Those of closed connections age out.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__type(key, struct tg_socket_id);
	__type(value, __u64);
} reported SEC(".maps");

// A server may ask for a second hello (HelloRetryRequest), which repeats the name.
static __always_inline bool is_repeated(struct call *call)
{
	__u64 hash = call->event.server_name.length;
	__u64 *earlier = bpf_map_lookup_elem(&reported, &call->hello.socket);

	for (int i = 0; i < sizeof(call->event.text) / sizeof(__u64); i++)
		hash = (hash ^ hash >> 32 ^ call->event.text[i]) * 0x100000001b3;
	if (earlier && *earlier == hash)
		return true;
	bpf_map_update_elem(&reported, &call->hello.socket, &hash, BPF_ANY);
	return false;
}

// Reports the name in the parser's field, or none if the length is 0. This function is global so that the
// verifier checks it only once.
__noinline int report_name(__u64 length)
{
	struct call *call = tg_existing_state(&calls);
	struct tg_endpoint local, peer;

	if (!call)
		return 0;

	struct sni_event *event = &call->event;

	length = tg_below(length, FIELD_BOUND);
	__builtin_memset(event->text, 0, sizeof(event->text));
	bpf_probe_read_kernel(event->text, length, call->hello.parser.field);
	event->server_name = (struct tg_string){ __builtin_offsetof(struct sni_event, text), length ?: TG_UNREADABLE };
	if (is_repeated(call))
		return 0;
	tg_read_endpoints((void *)call->socket, &local, &peer);
	event->peer_address = peer.address;
	event->peer_port = peer.port;
	tg_submit(event, sizeof(*event));
	return 0;
}

static __always_inline bool has_byte(__u64 word, __u8 byte)
{
	__u64 zeroed = word ^ EACH_BYTE * byte;

	return (zeroed - EACH_BYTE) & ~zeroed & EACH_BYTE * 0x80;
}

// Passes over bytes that are no hello, or over the whole message once the search has gone far enough.
static __always_inline void pass_over(struct call *call, struct tg_payload *payload, __u32 count)
{
	if (count > call->search_bytes) {
		tg_skip_message(payload);
		return;
	}
	call->search_bytes -= count;
	tg_pass_bytes(payload, count);
}

// Looks at the next word for a byte with which a hello may begin.
static __always_inline void search(struct call *call)
{
	struct tg_payload *payload = &call->payload;
	__u64 word[2] = {};
	__u32 count = tg_bytes_at_hand(payload, sizeof(word[0]));

	if (!count)
		return;
	tg_copy_bytes(payload, word, tg_below(count, sizeof(word)));
	if ((__u8)word[0] == HANDSHAKE_RECORD) {
		call->fallback = *payload;
		pass_over(call, &call->fallback, 1);
		expect_hello(&call->hello.parser);
	} else {
		pass_over(call, payload, has_byte(word[0], HANDSHAKE_RECORD) ? 1 : count);
	}
}

static __always_inline enum finding feed_record_header(struct tg_payload *payload, struct parser *parser)
{
	const int bound = sizeof(parser->record_header) / 2;
	__u32 count = tg_bytes_at_hand(payload, RECORD_HEADER_BYTES - parser->record_header_bytes);

	tg_copy_bytes(payload, parser->record_header + tg_below(parser->record_header_bytes, bound), tg_below(count, bound));
	tg_pass_bytes(payload, count);
	parser->record_header_bytes += count;
	return parser->record_header_bytes == RECORD_HEADER_BYTES ? parse_record_header(parser) : FOUND_NOTHING_YET;
}

static __always_inline enum finding feed_hello(struct tg_payload *payload, struct parser *parser)
{
	__u32 wanted = parser->skip ?: parser->need - parser->have;
	__u32 count = tg_bytes_at_hand(payload, wanted < parser->left_in_record ? wanted : parser->left_in_record);

	if (parser->skip) {
		parser->skip -= count;
	} else {
		tg_copy_bytes(payload, parser->field + tg_below(parser->have, FIELD_BOUND), tg_below(count, FIELD_BOUND));
		parser->have += count;
	}
	tg_pass_bytes(payload, count);
	parser->left_in_record -= count;
	parser->left_in_hello -= count;
	return parser->have == parser->need ? parse_part(parser) : FOUND_NOTHING_YET;
}

static __always_inline void give_up_hello(struct call *call)
{
	struct parser *parser = &call->hello.parser;

	if (owes_event(parser))
		tg_count_lost();
	if (parser->part == PART_START)
		call->payload = call->fallback;
	parser->part = PART_NONE;
}

// Does one step of a walk. This function is global so that the verifier checks it only once.
__noinline int take_step(struct call *call)
{
	if (!call || call->payload.is_unreadable)
		return 1;

	struct tg_payload *payload = &call->payload;
	struct parser *parser = &call->hello.parser;

	if (tg_message_ended(payload)) {
		call->is_finished = !tg_next_message(payload);
		return call->is_finished;
	}
	if (parser->part == PART_NONE) {
		search(call);
		return 0;
	}

	enum finding finding = parser->left_in_record ? feed_hello(payload, parser) : feed_record_header(payload, parser);

	if (payload->is_unreadable)
		return 1;
	if (finding == FOUND_BAD_BYTES) {
		give_up_hello(call);
	} else if (finding != FOUND_NOTHING_YET) {
		report_name(finding == FOUND_NAME ? parser->need : 0);
		skip_rest(parser);
	}
	if (parser->part == PART_REST && !parser->left_in_hello)
		parser->part = PART_NONE;
	return 0;
}

static long step(__u32 index, struct call **call)
{
	return take_step(*call) ? 1 : 0;
}

static __always_inline void walk(struct call *call)
{
	struct call *context = call;

	call->fallback = call->payload;
	call->is_finished = false;
	bpf_loop(MAX_STEPS, step, &context, 0);
	if (!call->is_finished || call->payload.is_unreadable)
		give_up_hello(call);
}
