// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Works out which file a system call's path argument means, when the path starts from a descriptor or from the
// working directory. Include this instead of path.h, and allow TG_FULL_PATH_MAX in TG_MAX_RECORD for each result.
#pragma once

#include "file.h"
#include "path.h"

#define TG_FULL_PATH_MAX (2 * TG_PATH_MAX)
// The descriptor that stands for the working directory.
#define TG_AT_FDCWD (-100)

enum tg_path_rules {
	// An empty or null path means the descriptor itself, as with AT_EMPTY_PATH.
	TG_PATH_MAY_BE_EMPTY = 1,
	// An absolute path starts from the descriptor too, as with RESOLVE_IN_ROOT.
	TG_PATH_IN_ROOT = 2,
};

// Returns the place that a descriptor refers to, or NULL if it is not open or is a bare pipe or socket.
static __always_inline struct path___tg *tg_place_of(int fd)
{
	if (fd == TG_AT_FDCWD) {
		void *folders = BPF_CORE_READ(tg_current_task(), fs);

		return folders + bpf_core_field_offset(struct fs_struct___tg, pwd);
	}

	struct file___tg *file = tg_file_of(fd);

	if (!file)
		return NULL;

	enum tg_file_type type = tg_type_of(file);
	struct dentry___tg *dentry = BPF_CORE_READ(file, f_path.dentry);

	if ((type == TG_FILE_TYPE_PIPE || type == TG_FILE_TYPE_SOCKET) && BPF_CORE_READ(dentry, d_parent) == dentry)
		return NULL;
	return tg_path_of(file);
}

// The record that this CPU is building. A global function cannot be passed one.
static __always_inline struct tg_record *tg_open_record(void)
{
	__u32 cpu = bpf_get_smp_processor_id();

	return bpf_map_lookup_elem(&tg_records, &cpu);
}

// Appends a descriptor's path, followed by the part of the record at `offset`. Returns the length, or -1. The
// function is global so that the verifier checks the walk only once.
__noinline int tg_append_joined(int fd, __u32 offset, __u32 length)
{
	struct tg_record *record = tg_open_record();
	struct path___tg *place = tg_place_of(fd);

	if (!record || !place)
		return -1;

	struct tg_string folder = tg_append_path(record, place);

	if (folder.length == TG_UNREADABLE || !length)
		return folder.length;
	if (folder.length > 1) {
		record->bytes[tg_record_size(record)] = '/';
		record->size++;
	}
	length &= TG_PATH_MAX - 1;
	bpf_probe_read_kernel(record->bytes + tg_record_size(record), length, record->bytes + offset);
	record->size += length;
	return record->size - folder.offset;
}

static __always_inline struct tg_string tg_joined(struct tg_record *record, int fd, __u32 offset, __u32 length)
{
	__u32 start = record->size;

	return (struct tg_string){ start, tg_append_joined(fd, offset, length) };
}

// Appends the path of the file that a descriptor refers to.
static __always_inline struct tg_string tg_append_descriptor_path(struct tg_record *record, int fd)
{
	return tg_joined(record, fd, 0, 0);
}

// Where a path really starts: from a descriptor, once its first bytes are skipped.
struct tg_path_start {
	int fd;
	__u32 skipped;
};

#define TG_MAX_DESCRIPTOR_DIGITS 7
#define TG_PREFIX_LENGTH(text, prefix) (bpf_strncmp(text, sizeof(prefix) - 1, prefix) ? 0 : sizeof(prefix) - 1)

// Recognises /proc/self/fd/N, which libraries pass to a call that has no form for descriptors.
static __always_inline bool tg_starts_with_descriptor(const char *path, __u32 length, struct tg_path_start *start)
{
	char text[24];

	bpf_probe_read_kernel(text, sizeof(text), path);

	__u32 prefix = TG_PREFIX_LENGTH(text, "/proc/self/fd/") ?:
		       TG_PREFIX_LENGTH(text, "/proc/thread-self/fd/") ?: TG_PREFIX_LENGTH(text, "/dev/fd/");
	int fd = 0;

	if (!prefix || prefix >= length)
		return false;
	bpf_probe_read_kernel(text, sizeof(text), path + prefix);
	for (__u32 i = 0; i <= TG_MAX_DESCRIPTOR_DIGITS; i++) {
		if (prefix + i == length || text[i] == '/') {
			*start = (struct tg_path_start){ fd, prefix + i + 1 };
			return i > 0;
		}
		if (text[i] < '0' || text[i] > '9')
			break;
		fd = 10 * fd + text[i] - '0';
	}
	return false;
}

// Updates `start` for the path at `offset` in the record. Returns false if the path is full as it is.
__noinline int tg_find_start(__u32 offset, __u32 length, int rules, struct tg_path_start *start)
{
	struct tg_record *record = tg_open_record();
	char first[2];

	if (!record || !start)
		return false;
	bpf_probe_read_kernel(first, sizeof(first), record->bytes + offset);
	if (first[0] == '/' && !(rules & TG_PATH_IN_ROOT))
		return tg_starts_with_descriptor(record->bytes + offset, length, start);
	if (first[0] == '/')
		start->skipped = 1;
	else if (first[0] == '.' && (length == 1 || first[1] == '/'))
		start->skipped = 2;
	return true;
}

// Most paths are absolute, and this rules out /proc/… and /dev/fd/… without calling a helper.
static __always_inline bool tg_is_plainly_full(struct tg_record *record, struct tg_string path)
{
	__u64 offset = path.offset;

	barrier_var(offset);
	if (offset > TG_MAX_RECORD - 8)
		return false;

	const char *text = record->bytes + offset;

	return text[0] == '/' && text[1] != 'p' && text[5] != 'f';
}

// Gives the full form of a `path` that is already in the record, and that the call looks up from `fd`. Links
// and ".." within `path` stay as they are. An absolute path takes no more room.
static __always_inline struct tg_string tg_append_full_path(struct tg_record *record, int fd, struct tg_string path,
							    enum tg_path_rules rules)
{
	struct tg_path_start start = { fd };

	if (path.length == TG_UNREADABLE || (!path.length && !(rules & TG_PATH_MAY_BE_EMPTY)))
		return TG_NO_STRING;
	if (path.length && !(rules & TG_PATH_IN_ROOT) && tg_is_plainly_full(record, path))
		return path;
	if (path.length && !tg_find_start(path.offset, path.length, rules, &start))
		return path;

	__u32 rest = path.length > start.skipped ? path.length - start.skipped : 0;

	return tg_joined(record, start.fd, path.offset + start.skipped, rest);
}

// A system call's reference to a file.
struct tg_path_argument {
	__u64 address;
	int fd;
	enum tg_path_rules rules;
};

// Appends a path as the program passed it, and sets `full` to its full form. If the call names the file by
// its descriptor alone, both are that descriptor's path.
static __always_inline struct tg_string tg_append_path_argument(struct tg_record *record,
								struct tg_path_argument *argument, struct tg_string *full)
{
	bool may_be_empty = argument->rules & TG_PATH_MAY_BE_EMPTY;
	struct tg_string path = {};

	if (argument->address || !may_be_empty)
		path = tg_append_user_string(record, (void *)argument->address);
	*full = tg_append_full_path(record, argument->fd, path, argument->rules);
	return may_be_empty && !path.length ? *full : path;
}
