// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#define TG_MAX_RECORD (128 + 3 * TG_PATH_MAX)

#include <tracegadget.h>
#include <tracegadget/syscall.h>
#include <tracegadget/text.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum operation {
	OPERATION_MOUNT,
	OPERATION_UMOUNT,
	OPERATION_MOVE_MOUNT,
	OPERATION_PIVOT_ROOT,
	OPERATION_FSOPEN,
};

enum mount_flags {
	MS_RDONLY = 1, MS_NOSUID = 2, MS_NODEV = 4, MS_NOEXEC = 8, MS_SYNCHRONOUS = 16, MS_REMOUNT = 32,
	MS_NOSYMFOLLOW = 1 << 8, MS_NOATIME = 1 << 10, MS_NODIRATIME = 1 << 11, MS_BIND = 1 << 12,
	MS_MOVE = 1 << 13, MS_REC = 1 << 14, MS_SILENT = 1 << 15, MS_UNBINDABLE = 1 << 17,
	MS_PRIVATE = 1 << 18, MS_SLAVE = 1 << 19, MS_SHARED = 1 << 20, MS_RELATIME = 1 << 21,
	MS_STRICTATIME = 1 << 24, MS_LAZYTIME = 1 << 25,
	// umount's own flags, moved clear of mount's.
	MNT_FORCE = 1 << 26, MNT_DETACH = 1 << 27, MNT_EXPIRE = 1 << 28, UMOUNT_NOFOLLOW = 1 << 29,
};

// Old programs put this in the upper half of mount's flags.
#define MS_MAGIC 0xc0ed

struct mount_event {
	struct tg_header header;
	struct tg_string source, target, file_system;
	enum operation operation;
	enum mount_flags flags;
	int error;
};
TG_EVENT(mount_event);

struct call {
	enum operation operation;
	__u64 source, target, file_system;
	__u32 flags;
};

static __always_inline bool read_call(struct pt_regs *regs, struct call *call)
{
	int number = tg_native_syscall(regs);
	__u64 args[6];

	tg_syscall_args(regs, args);
	if (number == __NR_mount)
		*call = (struct call){ OPERATION_MOUNT, args[0], args[1], args[2], (__u32)args[3] >> 16 == MS_MAGIC ? (__u16)args[3] : args[3] };
	else if (number == __NR_umount2)
		*call = (struct call){ OPERATION_UMOUNT, .target = args[0], .flags = (args[1] & 0xf) * MNT_FORCE };
	else if (number == __NR_move_mount)
		*call = (struct call){ OPERATION_MOVE_MOUNT, args[1], args[3] };
	else if (number == __NR_pivot_root)
		*call = (struct call){ OPERATION_PIVOT_ROOT, args[0], args[1] };
	else if (number == __NR_fsopen)
		*call = (struct call){ OPERATION_FSOPEN, .file_system = args[0] };
	else
		return false;
	return true;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(mount_returned, struct pt_regs *regs, long result)
{
	struct call call;

	if (!read_call(regs, &call) || !tg_selected())
		return 0;

	struct tg_record *record = tg_record_begin(sizeof(struct mount_event));

	if (!record)
		return 0;

	struct mount_event *event = (void *)record->bytes;

	event->operation = call.operation;
	event->flags = call.flags;
	event->error = tg_errno(result);
	event->source = tg_append_user_string(record, (void *)call.source);
	event->target = tg_append_user_string(record, (void *)call.target);
	event->file_system = tg_append_user_string(record, (void *)call.file_system);
	tg_record_submit(record);
	return 0;
}
