// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports each change when its system call returns. calls.h says what each call's arguments mean.
#define TG_MAX_RECORD (256 + 7 * TG_PATH_MAX)

#include <tracegadget.h>
#include <tracegadget/dispatch.h>

#include "calls.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

TG_LIVE_PARAM(bool, failed_only);
TG_LIVE_PARAM(bool, names_only);

struct change_event {
	struct tg_header header;
	struct tg_string path, new_path, full_path, full_new_path, attribute;
	__s64 offset, length;
	enum operation operation;
	enum change_flags flags;
	int mode;
	__u32 owner, group;
	int error;
};
TG_EVENT(change_event);

// This function is global so that the verifier checks it once, and not once for each system call.
__noinline int report(struct change *change)
{
	if (!change || (failed_only && !change->error) || (names_only && change->operation >= OPERATION_TRUNCATE))
		return 0;
	if (!tg_selected())
		return 0;

	struct tg_record *record = tg_record_begin(sizeof(struct change_event));

	if (!record)
		return 0;

	struct change_event *event = (void *)record->bytes;

	event->operation = change->operation;
	event->flags = change->flags;
	event->mode = change->mode;
	event->owner = change->owner;
	event->group = change->group;
	event->offset = change->offset;
	event->length = change->length;
	event->error = change->error;
	event->new_path = event->full_new_path = event->full_path = event->attribute = TG_NO_STRING;
	// A symbolic link's text is not looked up.
	if (change->operation == OPERATION_SYMLINK)
		event->path = tg_append_user_string(record, (void *)change->path.address);
	else
		event->path = tg_append_path_argument(record, &change->path, &event->full_path);
	if (change->new_path.address)
		event->new_path = tg_append_path_argument(record, &change->new_path, &event->full_new_path);
	if (change->attribute)
		event->attribute = tg_append_user_string(record, (void *)change->attribute);
	tg_record_submit(record);
	return 0;
}

TG_SYSCALL_EXIT(change_returned, CHANGING_CALLS, struct pt_regs *regs, long result)
{
	struct change change;
	__u64 args[6];

	tg_syscall_args(regs, args);
	if (!read_change(tg_call_of(regs), args, &change))
		return 0;
	change.error = tg_errno(tg_syscall_result(regs, result));
	report(&change);
	return 0;
}
