// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Parses a ClientHello (RFC 8446, 4.1.2) that may arrive in pieces of any size, and in any number of records.
// The parser says how many bytes to skip and how many it needs next, and its caller supplies them.
#pragma once

#include <tracegadget.h>

#define HANDSHAKE_RECORD 22
#define TLS_MAJOR_VERSION 3
#define MAX_MINOR_VERSION 4
#define RECORD_HEADER_BYTES 5
#define MAX_RECORD_BYTES 16384

#define CLIENT_HELLO 1
// The handshake's type and length, and the hello's version.
#define START_BYTES 6
#define VERSION_BYTES 2
#define RANDOM_BYTES 32
// The version, the random bytes, no session id, one cipher suite and one compression method.
#define MIN_HELLO_BYTES 41
#define EXTENSION_HEADER_BYTES 4
#define SERVER_NAME_EXTENSION 0
// The list's length, and the first entry's kind and length (RFC 6066, 3).
#define NAME_HEADER_BYTES 5
#define HOST_NAME 0
#define FIELD_BOUND 256

// What the parser reads next.
enum part {
	// No hello has begun.
	PART_NONE,
	// The bytes may still turn out to be something other than a hello.
	PART_START,
	PART_SESSION_ID_LENGTH,
	PART_CIPHER_SUITES_LENGTH,
	PART_COMPRESSION_LENGTH,
	PART_EXTENSIONS_LENGTH,
	PART_EXTENSION_HEADER,
	PART_NAME_HEADER,
	PART_NAME,
	// The name has been reported, and the rest of the hello is skipped.
	PART_REST,
};

struct parser {
	enum part part;
	// The bytes to pass over before the part, the part's size, and how much of it is in `field`.
	__u32 skip, need, have;
	// When the record is used up, the next bytes are the header of another.
	__u32 left_in_record, record_header_bytes;
	__u32 left_in_hello;
	// The verifier assumes the largest offset together with the largest length, so these have room for both.
	__u8 record_header[16];
	__u8 field[2 * FIELD_BOUND];
};

// What some bytes have shown.
enum finding { FOUND_NOTHING_YET, FOUND_NAME, FOUND_NO_NAME, FOUND_BAD_BYTES };

static __always_inline bool owes_event(const struct parser *parser)
{
	return parser->part > PART_START && parser->part < PART_REST;
}

static __always_inline enum finding expect(struct parser *parser, __u32 skip, enum part part, __u32 bytes)
{
	parser->skip = skip;
	parser->part = part;
	parser->need = bytes;
	parser->have = 0;
	return skip + bytes <= parser->left_in_hello ? FOUND_NOTHING_YET : FOUND_BAD_BYTES;
}

// Like `expect`, at a place where a hello may end.
static __always_inline enum finding expect_or_end(struct parser *parser, __u32 skip, enum part part, __u32 bytes)
{
	return skip == parser->left_in_hello ? FOUND_NO_NAME : expect(parser, skip, part, bytes);
}

static __always_inline void expect_hello(struct parser *parser)
{
	parser->left_in_record = parser->record_header_bytes = 0;
	parser->left_in_hello = START_BYTES;
	expect(parser, 0, PART_START, START_BYTES);
}

static __always_inline void skip_rest(struct parser *parser)
{
	expect(parser, parser->left_in_hello, PART_REST, 0);
}

static __always_inline __u32 number_at(const __u8 *bytes)
{
	return bytes[0] << 8 | bytes[1];
}

// Call this once `record_header` is whole.
static __always_inline enum finding parse_record_header(struct parser *parser)
{
	const __u8 *header = parser->record_header;
	__u32 length = number_at(header + 3);

	parser->record_header_bytes = 0;
	parser->left_in_record = length;
	if (header[0] != HANDSHAKE_RECORD || header[1] != TLS_MAJOR_VERSION || header[2] > MAX_MINOR_VERSION)
		return FOUND_BAD_BYTES;
	return length && length <= MAX_RECORD_BYTES ? FOUND_NOTHING_YET : FOUND_BAD_BYTES;
}

static __always_inline enum finding parse_start(struct parser *parser)
{
	const __u8 *field = parser->field;
	__u32 length = field[1] << 16 | number_at(field + 2);

	// The lengths of a hello's parts keep it under 192 KiB.
	if (field[0] != CLIENT_HELLO || field[1] > 2 || length < MIN_HELLO_BYTES || field[4] != TLS_MAJOR_VERSION)
		return FOUND_BAD_BYTES;
	parser->left_in_hello = length - VERSION_BYTES;
	return expect(parser, RANDOM_BYTES, PART_SESSION_ID_LENGTH, 1);
}

// Call this once `field` holds the whole part. With FOUND_NAME, the name is the `need` bytes of `field`.
static __always_inline enum finding parse_part(struct parser *parser)
{
	const __u8 *field = parser->field;

	switch (parser->part) {
	case PART_START:
		return parse_start(parser);
	case PART_SESSION_ID_LENGTH:
		return expect(parser, field[0], PART_CIPHER_SUITES_LENGTH, 2);
	case PART_CIPHER_SUITES_LENGTH:
		return expect(parser, number_at(field), PART_COMPRESSION_LENGTH, 1);
	case PART_COMPRESSION_LENGTH:
		return expect_or_end(parser, field[0], PART_EXTENSIONS_LENGTH, 2);
	case PART_EXTENSIONS_LENGTH:
		return expect_or_end(parser, 0, PART_EXTENSION_HEADER, EXTENSION_HEADER_BYTES);
	case PART_EXTENSION_HEADER:
		if (number_at(field) == SERVER_NAME_EXTENSION && number_at(field + 2) > NAME_HEADER_BYTES)
			return expect(parser, 0, PART_NAME_HEADER, NAME_HEADER_BYTES);
		return expect_or_end(parser, number_at(field + 2), PART_EXTENSION_HEADER, EXTENSION_HEADER_BYTES);
	case PART_NAME_HEADER:
		if (field[2] != HOST_NAME || !number_at(field + 3) || number_at(field + 3) >= FIELD_BOUND)
			return FOUND_BAD_BYTES;
		return expect(parser, 0, PART_NAME, number_at(field + 3));
	case PART_NAME:
		return FOUND_NAME;
	default:
		return FOUND_NOTHING_YET;
	}
}
