// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Parses a DNS message (RFC 1035, 4.1) that may arrive in pieces of any size. The parser says how many bytes
// to skip and how many it needs next, and its caller supplies them.
#pragma once

#include <tracegadget.h>
#include <tracegadget/socket-payload.h>

#define MAX_WIRE_NAME 255
#define MAX_LABEL 63
#define FIELD_BOUND 64
// An escape doubles a byte at most.
#define NAME_BYTES 512

#define IS_RESPONSE 0x8000
#define OPCODE_MASK 0x7800
#define IS_TRUNCATED 0x0200
#define RCODE_MASK 0x000f
#define IS_POINTER 0xc0

#define PREFIX_BYTES 2
#define HEADER_BYTES 12
// A question's type and class.
#define QUESTION_END_BYTES 4
// A record's type, class, time to live and data length.
#define RECORD_FIELDS_BYTES 10
// The type of the record that carries EDNS (RFC 6891, 6.1).
#define OPT_RECORD 41

enum rcode {
	NOERROR, FORMERR, SERVFAIL, NXDOMAIN, NOTIMP, REFUSED, YXDOMAIN, YXRRSET, NXRRSET, NOTAUTH, NOTZONE, DSOTYPENI,
	BADVERS = 16, BADKEY, BADTIME, BADMODE, BADNAME, BADALG, BADTRUNC, BADCOOKIE,
};

enum record_type {
	A = 1, NS = 2, CNAME = 5, SOA = 6, PTR = 12, HINFO = 13, MX = 15, TXT = 16, RP = 17, AFSDB = 18, AAAA = 28,
	LOC = 29, SRV = 33, NAPTR = 35, CERT = 37, DNAME = 39, DS = 43, SSHFP = 44, IPSECKEY = 45, RRSIG = 46, NSEC = 47,
	DNSKEY = 48, NSEC3 = 50, NSEC3PARAM = 51, TLSA = 52, SMIMEA = 53, CDS = 59, CDNSKEY = 60, OPENPGPKEY = 61,
	CSYNC = 62, ZONEMD = 63, SVCB = 64, HTTPS = 65, SPF = 99, TKEY = 249, IXFR = 251, AXFR = 252, ANY = 255,
	URI = 256, CAA = 257,
};

// What the parser reads next.
enum part {
	// The length before each message on a TCP connection (RFC 1035, 4.2.2).
	PART_PREFIX,
	PART_HEADER,
	// The first question's name, and then its type and class.
	PART_LABEL_LENGTH,
	PART_LABEL,
	PART_QUESTION_END,
	// The name and the fields of each later question and record. These are read only to find EDNS.
	PART_OWNER,
	PART_RECORD_FIELDS,
	// Nothing more of the message is needed.
	PART_REST,
};

struct parser {
	enum part part;
	// The bytes to pass over before the part, the part's size, and how much of it is in `field`.
	__u32 skip, need, have;
	__u32 left_in_message;
	__u32 questions_left, records_left;
	__u32 wire_name_bytes, name_bytes;
	// A hash of the question that ignores case, as a server may change that. It is 0 until the question is whole.
	__u64 question, hash;
	__u16 id, flags, answers, additionals, type, rcode;
	bool is_malformed;
	// The verifier assumes the largest offset together with the largest length, so this has room for both.
	__u8 field[2 * FIELD_BOUND];
	char name[NAME_BYTES];
};

static __always_inline void expect(struct parser *parser, enum part part, __u32 bytes)
{
	parser->part = part;
	parser->need = bytes;
	parser->have = 0;
}

static __always_inline void expect_prefix(struct parser *parser)
{
	__builtin_memset(parser, 0, __builtin_offsetof(struct parser, field));
	parser->left_in_message = PREFIX_BYTES;
	expect(parser, PART_PREFIX, PREFIX_BYTES);
}

static __always_inline void expect_message(struct parser *parser, __u32 bytes)
{
	parser->left_in_message = bytes;
	expect(parser, PART_HEADER, HEADER_BYTES);
}

static __always_inline void skip_rest(struct parser *parser)
{
	parser->part = PART_REST;
	parser->skip = parser->left_in_message;
}

static __always_inline void reject(struct parser *parser)
{
	parser->is_malformed = true;
	skip_rest(parser);
}

static __always_inline __u16 number_at(struct parser *parser, const int offset)
{
	return parser->field[offset] << 8 | parser->field[offset + 1];
}

// A round of FNV-1a.
static __always_inline void add_to_hash(struct parser *parser, __u32 value)
{
	parser->hash = (parser->hash ^ value) * 0x100000001b3;
}

static __always_inline void add_to_name(struct parser *parser, char letter)
{
	parser->name[tg_below(parser->name_bytes++, NAME_BYTES)] = letter;
}

static long add_label_byte(__u32 index, struct parser **context)
{
	struct parser *parser = *context;
	__u8 byte = parser->field[tg_below(index, FIELD_BOUND)];

	// These are escaped as in a zone file, so that a dot in a label differs from one between labels.
	if (byte == '.' || byte == '\\')
		add_to_name(parser, '\\');
	add_to_name(parser, byte);
	add_to_hash(parser, byte >= 'A' && byte <= 'Z' ? byte - 'A' + 'a' : byte);
	return 0;
}

static __always_inline void expect_record(struct parser *parser)
{
	if ((parser->flags & (IS_RESPONSE | OPCODE_MASK)) == IS_RESPONSE && parser->additionals && parser->records_left)
		expect(parser, PART_OWNER, 1);
	else
		skip_rest(parser);
}

static __always_inline void parse_header(struct parser *parser)
{
	parser->id = number_at(parser, 0);
	parser->flags = number_at(parser, 2);
	parser->questions_left = number_at(parser, 4);
	parser->answers = number_at(parser, 6);
	parser->additionals = number_at(parser, 10);
	parser->records_left = parser->answers + number_at(parser, 8) + parser->additionals;
	parser->rcode = parser->flags & RCODE_MASK;
	if (parser->questions_left)
		expect(parser, PART_LABEL_LENGTH, 1);
	else
		expect_record(parser);
}

// The first name in a message cannot be compressed, as there is no earlier name to point to.
static __always_inline void parse_label_length(struct parser *parser)
{
	__u32 length = parser->field[0];

	parser->wire_name_bytes += 1 + length;
	add_to_hash(parser, 0x100 | length);
	if (length > MAX_LABEL || parser->wire_name_bytes > MAX_WIRE_NAME) {
		reject(parser);
	} else if (length) {
		if (parser->name_bytes)
			add_to_name(parser, '.');
		expect(parser, PART_LABEL, length);
	} else {
		if (!parser->name_bytes)
			add_to_name(parser, '.');
		expect(parser, PART_QUESTION_END, QUESTION_END_BYTES);
	}
}

static __always_inline void parse_question_end(struct parser *parser)
{
	parser->type = number_at(parser, 0);
	add_to_hash(parser, (__u32)parser->type << 16 | number_at(parser, 2));
	parser->question = parser->hash | 1ULL << 63;
	parser->questions_left--;
	expect_record(parser);
}

static __always_inline void parse_owner(struct parser *parser)
{
	__u8 length = parser->field[0];
	bool is_pointer = length >= IS_POINTER;

	parser->skip = is_pointer ? 1 : length;
	if (length && !is_pointer) {
		expect(parser, PART_OWNER, 1);
	} else if (parser->questions_left) {
		parser->questions_left--;
		parser->skip += QUESTION_END_BYTES;
		expect(parser, PART_OWNER, 1);
	} else {
		expect(parser, PART_RECORD_FIELDS, RECORD_FIELDS_BYTES);
	}
}

static __always_inline void parse_record_fields(struct parser *parser)
{
	if (number_at(parser, 0) == OPT_RECORD) {
		// EDNS puts the response code's upper bits at the start of the time to live.
		parser->rcode |= parser->field[4] << 4;
		skip_rest(parser);
		return;
	}
	parser->skip = number_at(parser, 8);
	parser->records_left--;
	expect_record(parser);
}

// Call this once `field` holds the whole part.
static __always_inline void parse_part(struct parser *parser)
{
	switch (parser->part) {
	case PART_PREFIX:
		return expect_message(parser, number_at(parser, 0));
	case PART_HEADER:
		return parse_header(parser);
	case PART_LABEL_LENGTH:
		return parse_label_length(parser);
	case PART_LABEL: {
		struct parser *context = parser;

		bpf_loop(parser->need, add_label_byte, &context, 0);
		return expect(parser, PART_LABEL_LENGTH, 1);
	}
	case PART_QUESTION_END:
		return parse_question_end(parser);
	case PART_OWNER:
		return parse_owner(parser);
	case PART_RECORD_FIELDS:
		return parse_record_fields(parser);
	case PART_REST:
		return;
	}
}
