// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Builds UTF-8 text from Python's strings. It works from the end backwards, because the end of a long path says most.
//
// Source, in github.com/python/cpython: Include/cpython/unicodeobject.h.
#pragma once

#include "layout.h"

#define PYTHON_TEXT_BYTES 512
#define MAX_STRING_BYTES 256
#define ELLIPSIS 0x2026
#define REPLACEMENT_CHARACTER 0xfffd
// These follow the three bits of a string's state that give the size of its characters.
#define STRING_IS_COMPACT (1 << 3)
#define STRING_IS_ASCII (1 << 4)

struct python_text {
	// The text runs from here to PYTHON_TEXT_BYTES.
	__u64 start;
	// Of the string that is being converted: the size of a character, how many are left, and how low `start` may go.
	__u64 width, count, floor;
	// The verifier assumes the last start together with the longest string, so there is room for both.
	__u8 bytes[PYTHON_TEXT_BYTES + MAX_STRING_BYTES];
	__u8 characters[(MAX_STRING_BYTES + 1) * sizeof(__u32)];
};

static __always_inline void prepend_byte(struct python_text *text, __u8 byte)
{
	text->bytes[--text->start % PYTHON_TEXT_BYTES] = byte;
}

#define PREPEND_LITERAL(text, literal)                                         \
	_Pragma("unroll") for (int i = sizeof(literal) - 2; i >= 0; i--) \
		prepend_byte(text, (literal)[i])

static __always_inline __u32 utf8_bytes(__u32 character)
{
	return character < 0x80 ? 1 : character < 0x800 ? 2 : character < 0x10000 ? 3 : 4;
}

static __always_inline void prepend_character(struct python_text *text, __u32 character)
{
	__u32 length = utf8_bytes(character);

	for (__u32 i = 1; i < length; i++, character >>= 6)
		prepend_byte(text, 0x80 | (character & 0x3f));
	prepend_byte(text, length == 1 ? character : 0xff00 >> length | character);
}

static __always_inline void prepend_number(struct python_text *text, __u32 number)
{
	for (int digits = 0; digits < 10 && (number || !digits); digits++, number /= 10)
		prepend_byte(text, '0' + number % 10);
}

static long convert_character(__u32 index, struct python_text **context)
{
	struct python_text *text = *context;

	if (!text->count)
		return 1;

	const __u8 *at = text->characters + (text->count - 1) * text->width % (MAX_STRING_BYTES * sizeof(__u32));
	__u32 character = at[0];

	if (text->width > 1)
		character |= at[1] << 8;
	if (text->width > 2)
		character |= at[2] << 16;
	// Python keeps the bytes of a path that is not UTF-8 as surrogates, which UTF-8 cannot hold.
	if (character >> 11 == 0xd800 >> 11)
		character = REPLACEMENT_CHARACTER;
	if (text->start - utf8_bytes(character) < text->floor)
		return 1;
	prepend_character(text, character);
	text->count--;
	return 0;
}

// Prepends the last `limit` bytes of a string, and an ellipsis if it has more. Returns whether it could be read.
__noinline int prepend_python_string(struct cpython_facts *facts, __u64 string, __u64 limit, struct python_text *text)
{
	if (!facts || !text || limit > MAX_STRING_BYTES)
		return false;

	__u32 state = python_int(string + facts->text.state) >> facts->text.kind_shift;
	__u64 width = state & 7, length = python_word(string + facts->text.length);
	__u64 count = length < limit ? length : limit;
	__u64 data = string + facts->text.compact_data;

	if (width != 1 && width != 2 && width != 4)
		return false;
	// An instance of a subclass of str keeps its characters elsewhere.
	if (!(state & STRING_IS_COMPACT))
		data = python_word(data);
	else if (state & STRING_IS_ASCII)
		data = string + facts->text.ascii_data;

	// ASCII needs no conversion, so it goes straight to its place.
	bool is_ascii = width == 1 && (state & STRING_IS_ASCII);
	void *tail = (void *)data + (length - count) * width;
	__u64 size = count * width;

	barrier_var(size);
	if (is_ascii) {
		text->count = 0;
		text->start -= count;
		if (size > MAX_STRING_BYTES ||
		    bpf_probe_read_user(text->bytes + text->start % PYTHON_TEXT_BYTES, size, tail))
			return false;
	} else {
		struct python_text *context = text;

		if (size > sizeof(text->characters) || bpf_probe_read_user(text->characters, size, tail))
			return false;
		text->width = width;
		text->count = count;
		text->floor = text->start - limit;
		bpf_loop(MAX_STRING_BYTES, convert_character, &context, 0);
	}
	if (text->count || count < length)
		prepend_character(text, ELLIPSIS);
	return true;
}
