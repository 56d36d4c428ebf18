// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports each open when it returns. The saved registers still hold the arguments then, so a call
// and its result need no pairing, and the kernel has already paged the path in.
#define TG_MAX_RECORD (128 + 3 * TG_PATH_MAX)

#include <linux/fcntl.h>
#include <linux/openat2.h>
#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/full-path.h>
#include <tracegadget/syscall.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

TG_PARAM(bool, failed_only);

struct open_event {
	struct tg_header header;
	struct tg_string path, full_path;
	__s64 flags;
	__s32 mode;
	__s32 dirfd;
	__s32 fd;
	__s32 error;
};
TG_EVENT(open_event);

enum call { OTHER, OPEN, CREAT, OPENAT, OPENAT2, OPEN_BY_HANDLE };

static __always_inline enum call identify(int number)
{
	if (tg_syscall_is(number, __NR_openat, TG_NR32(295, 322)))
		return OPENAT;
	if (tg_syscall_is(number, __NR_open, 5))
		return OPEN;
	if (tg_syscall_is(number, __NR_creat, 8))
		return CREAT;
	if (tg_syscall_is(number, __NR_open_by_handle_at, TG_NR32(342, 371)))
		return OPEN_BY_HANDLE;
	return number == __NR_openat2 ? OPENAT2 : OTHER;
}

static __always_inline struct open_how read_how(enum call call, __u64 args[6])
{
	struct open_how how;

	if (call == CREAT)
		return (struct open_how){ O_CREAT | O_WRONLY | O_TRUNC, args[1] & 07777 };
	if (call == OPEN)
		return (struct open_how){ (__u32)args[1], args[2] & 07777 };
	if (call != OPENAT2)
		return (struct open_how){ (__u32)args[2], call == OPENAT ? args[3] & 07777 : -1 };
	return bpf_probe_read_user(&how, sizeof(how), (void *)args[2]) ? (struct open_how){ -1, -1 } : how;
}

TG_SYSCALL_EXIT(open_returned, "open creat openat openat2 open_by_handle_at", struct pt_regs *regs, long returned)
{
	enum call call = identify(tg_syscall_number(regs));

	if (call == OTHER)
		return 0;

	long result = tg_syscall_result(regs, returned);

	if ((failed_only && result >= 0) || !tg_selected())
		return 0;

	__u64 args[6];

	tg_syscall_args(regs, args);

	struct open_how how = read_how(call, args);
	struct tg_record *record = tg_record_begin(sizeof(struct open_event));

	if (!record)
		return 0;

	struct open_event *event = (void *)record->bytes;
	bool at = call == OPENAT || call == OPENAT2;

	event->flags = how.flags;
	event->mode = how.flags & (O_CREAT | __O_TMPFILE) ? how.mode : -1;
	event->dirfd = at ? args[0] : AT_FDCWD;
	event->fd = result < 0 ? -1 : result;
	event->error = result < 0 ? -result : 0;
	if (call == OPEN_BY_HANDLE) {
		event->path = event->full_path = tg_append_descriptor_path(record, event->fd);
	} else {
		int rules = (how.resolve & RESOLVE_IN_ROOT ? TG_PATH_IN_ROOT : 0) | (result < 0 ? 0 : TG_PATH_MAY_BE_EMPTY);

		event->path = tg_append_user_string(record, (void *)(at ? args[1] : args[0]));
		event->full_path = tg_append_full_path(record, event->dirfd, event->path, rules);
	}
	tg_record_submit(record);
	return 0;
}
