// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// A DNS message (RFC 1035, 4.1) in a process's memory.
#pragma once

#include <tracegadget/socket.h>

#define NAME_BYTES 256
#define IS_RESPONSE 0x8000
#define OPCODE_MASK 0x7800
#define IS_TRUNCATED 0x0200
#define RCODE_MASK 0x000f

enum rcode { NOERROR, FORMERR, SERVFAIL, NXDOMAIN, NOTIMP, REFUSED };

enum record_type {
	A = 1, NS = 2, CNAME = 5, SOA = 6, PTR = 12, MX = 15, TXT = 16, AAAA = 28, SRV = 33, NAPTR = 35,
	DS = 43, DNSKEY = 48, SVCB = 64, HTTPS = 65, AXFR = 252, ANY = 255, CAA = 257,
};

struct dns_header {
	__u16 id, flags, questions, answers, authorities, additionals;
};

struct span {
	__u64 start, length;
};

static __always_inline bool read_header(struct span message, struct dns_header *header)
{
	if (message.length < sizeof(*header) || bpf_probe_read_user(header, sizeof(*header), (void *)message.start))
		return false;
	header->flags = bpf_ntohs(header->flags);
	header->questions = bpf_ntohs(header->questions);
	header->answers = bpf_ntohs(header->answers);
	return true;
}

struct labels {
	char *name;
	__u64 at;
};

// Turns the length before the next label into a dot.
static long join_label(__u32 index, struct labels *labels)
{
	__u64 at = labels->at;

	barrier_var(at);
	if (at >= NAME_BYTES || !labels->name[at])
		return 1;
	labels->at += 1 + (__u8)labels->name[at];
	labels->name[at] = '.';
	return 0;
}

// Reads the question into a name that is all zeros, and returns its type.
static __always_inline __u16 read_question(struct span message, char name[NAME_BYTES])
{
	const __u64 start = message.start + sizeof(struct dns_header);
	__u64 length = message.length - sizeof(struct dns_header) - 1;
	__u8 first_length = 0;
	__u16 type = 0;

	barrier_var(length);
	if (length > NAME_BYTES - 1)
		length = NAME_BYTES - 1;
	bpf_probe_read_user(&first_length, 1, (void *)start);

	struct labels labels = { name, first_length };

	if (first_length) {
		bpf_probe_read_user(name, length, (void *)start + 1);
		bpf_loop(NAME_BYTES / 2, join_label, &labels, 0);
	} else {
		name[0] = '.';
	}
	bpf_probe_read_user(&type, sizeof(type), (void *)start + 1 + (first_length ? labels.at + 1 : 0));
	return bpf_ntohs(type);
}
