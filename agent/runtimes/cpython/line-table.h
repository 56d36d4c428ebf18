// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds an instruction's line in a code object's co_linetable, in the format of Python 3.11 and later.
//
// Source, in github.com/python/cpython: "The locations table" in InternalDocs/code_objects.md.
#pragma once

#include "layout.h"

#define LINE_CHUNK_BYTES 256
// An entry is one byte and up to four numbers.
#define MAX_NUMBER_BYTES 6
#define MAX_ENTRY_BYTES (1 + 4 * MAX_NUMBER_BYTES)
#define MAX_LINE_ENTRIES (1 << 18)
#define STARTS_ENTRY 0x80
#define NUMBER_CONTINUES 0x40

// The forms below SAME_LINE stay on the same line too.
enum entry_form { SAME_LINE = 10, NO_COLUMNS = 13, LONG_FORM = 14, NO_LOCATION = 15 };
enum line_outcome { LINE_NOT_FOUND, LINE_FOUND, HAS_NO_LINE };

struct line_search {
	// The part of the table from the start of `chunk` onwards.
	__u64 address, length;
	// Where the next entry starts in `chunk`.
	__u64 position;
	// How many code units lie between the next entry's first instruction and the one that is wanted.
	__s64 units_left;
	int line;
	enum line_outcome outcome;
	// The verifier assumes that an entry may start at the chunk's last byte.
	__u8 chunk[LINE_CHUNK_BYTES + MAX_ENTRY_BYTES];
};

static __always_inline bool read_line_chunk(struct line_search *search)
{
	search->address += search->position;
	search->length -= search->position;
	search->position = 0;

	__u64 length = search->length;

	barrier_var(length);
	if (length > LINE_CHUNK_BYTES)
		length = LINE_CHUNK_BYTES;
	return !bpf_probe_read_user(search->chunk, length, (void *)search->address);
}

static __always_inline int signed_number(const __u8 *bytes)
{
	__u32 value = 0;

#pragma unroll
	for (int i = 0; i < MAX_NUMBER_BYTES; i++) {
		value |= (__u32)(bytes[i] & (NUMBER_CONTINUES - 1)) << (6 * i);
		if (!(bytes[i] & NUMBER_CONTINUES))
			break;
	}
	return value & 1 ? -(value >> 1) : value >> 1;
}

static long read_line_entry(__u32 index, struct line_search **context)
{
	struct line_search *search = *context;

	if (search->position >= search->length)
		return 1;
	if ((!index || search->position > LINE_CHUNK_BYTES - MAX_ENTRY_BYTES) && !read_line_chunk(search))
		return 1;

	const __u8 *entry = search->chunk + search->position % LINE_CHUNK_BYTES;
	__u32 form = (entry[0] >> 3) & 15, length = 1;

	if (form == NO_COLUMNS || form == LONG_FORM)
		search->line += signed_number(entry + 1);
	else if (form > SAME_LINE && form < NO_COLUMNS)
		search->line += form - SAME_LINE;
	search->units_left -= (entry[0] & 7) + 1;
	if (search->units_left < 0) {
		search->outcome = form == NO_LOCATION ? HAS_NO_LINE : LINE_FOUND;
		return 1;
	}
#pragma unroll
	for (; length < MAX_ENTRY_BYTES; length++) {
		if (entry[length] & STARTS_ENTRY)
			break;
	}
	search->position += length;
	return 0;
}

// Sets `search->outcome` and `search->line` for the instruction that is `unit` code units into the code.
__noinline int find_python_line(struct cpython_facts *facts, __u64 code, __u64 unit, struct line_search *search)
{
	if (!facts || !search)
		return 0;

	__u64 table = python_word(code + facts->code.line_table);
	struct line_search *context = search;

	search->address = table + facts->text.bytes_data;
	search->length = python_word(table + facts->text.bytes_length);
	search->position = 0;
	search->units_left = unit;
	search->line = python_int(code + facts->code.first_line);
	search->outcome = LINE_NOT_FOUND;
	bpf_loop(MAX_LINE_ENTRIES, read_line_entry, &context, 0);
	return 0;
}
