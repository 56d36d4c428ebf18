// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports each open when it returns. The saved registers still hold the arguments then, so a call
// and its result need no pairing, and the kernel has already paged the path in.
#define TG_MAX_RECORD (128 + TG_PATH_MAX)

#include <linux/fcntl.h>
#include <tracegadget.h>
#include <tracegadget/syscall.h>
#include <tracegadget/text.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define AT_CURRENT_FOLDER (-100)

TG_PARAM(bool, failed_only);

struct open_event {
	struct tg_header header;
	struct tg_string path;
	__s64 flags;
	__s32 mode;
	__s32 dirfd;
	__s32 fd;
	__s32 error;
};
TG_EVENT(open_event);

enum call { OTHER, OPEN, CREAT, OPENAT, OPENAT2 };

static __always_inline enum call identify(int number)
{
	if (tg_syscall_is(number, __NR_openat, TG_NR32(295, 322)))
		return OPENAT;
	if (tg_syscall_is(number, __NR_open, 5))
		return OPEN;
	if (tg_syscall_is(number, __NR_creat, 8))
		return CREAT;
	return number == __NR_openat2 ? OPENAT2 : OTHER;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(open_returned, struct pt_regs *regs, long result)
{
	enum call call = identify(tg_syscall_number(regs));

	if (call == OTHER || (failed_only && result >= 0) || !tg_selected())
		return 0;

	__u64 args[6];
	struct { __s64 flags, mode; } how;

	tg_syscall_args(regs, args);
	if (call == OPENAT2) {
		if (bpf_probe_read_user(&how, sizeof(how), (void *)args[2]))
			how.flags = how.mode = -1;
	} else if (call == CREAT) {
		how.flags = O_CREAT | O_WRONLY | O_TRUNC;
		how.mode = args[1] & 07777;
	} else {
		how.flags = (__u32)(call == OPEN ? args[1] : args[2]);
		how.mode = (call == OPEN ? args[2] : args[3]) & 07777;
	}

	struct tg_record *record = tg_record_begin(sizeof(struct open_event));

	if (!record)
		return 0;

	struct open_event *event = (void *)record->bytes;
	bool at = call == OPENAT || call == OPENAT2;

	event->path = tg_append_user_string(record, (void *)(at ? args[1] : args[0]));
	event->flags = how.flags;
	event->mode = how.flags & (O_CREAT | __O_TMPFILE) ? how.mode : -1;
	event->dirfd = at ? args[0] : AT_CURRENT_FOLDER;
	event->fd = result < 0 ? -1 : result;
	event->error = result < 0 ? -result : 0;
	tg_record_submit(record);
	return 0;
}
