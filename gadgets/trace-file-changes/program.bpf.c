// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#define TG_MAX_RECORD (128 + 2 * TG_PATH_MAX)

#include <tracegadget.h>
#include <tracegadget/syscall.h>
#include <tracegadget/text.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define AT_REMOVEDIR 0x200

enum operation {
	OPERATION_RENAME,
	OPERATION_UNLINK,
	OPERATION_LINK,
	OPERATION_SYMLINK,
	OPERATION_MKDIR,
	OPERATION_RMDIR,
};

TG_LIVE_PARAM(bool, failed_only);

struct change_event {
	struct tg_header header;
	struct tg_string path, new_path;
	enum operation operation;
	int error;
};
TG_EVENT(change_event);

struct call {
	enum operation operation;
	__u64 path, new_path;
};

static __always_inline bool read_call(struct pt_regs *regs, struct call *call)
{
	__u64 args[6];

	tg_syscall_args(regs, args);
	switch (tg_native_syscall(regs)) {
	case __NR_renameat:
	case __NR_renameat2: *call = (struct call){ OPERATION_RENAME, args[1], args[3] }; return true;
	case __NR_linkat: *call = (struct call){ OPERATION_LINK, args[1], args[3] }; return true;
	case __NR_symlinkat: *call = (struct call){ OPERATION_SYMLINK, args[0], args[2] }; return true;
	case __NR_unlinkat: *call = (struct call){ args[2] & AT_REMOVEDIR ? OPERATION_RMDIR : OPERATION_UNLINK, args[1] }; return true;
	case __NR_mkdirat: *call = (struct call){ OPERATION_MKDIR, args[1] }; return true;
// Newer architectures have only the calls above.
#ifdef __NR_rename
	case __NR_rename: *call = (struct call){ OPERATION_RENAME, args[0], args[1] }; return true;
	case __NR_link: *call = (struct call){ OPERATION_LINK, args[0], args[1] }; return true;
	case __NR_symlink: *call = (struct call){ OPERATION_SYMLINK, args[0], args[1] }; return true;
	case __NR_unlink: *call = (struct call){ OPERATION_UNLINK, args[0] }; return true;
	case __NR_mkdir: *call = (struct call){ OPERATION_MKDIR, args[0] }; return true;
	case __NR_rmdir: *call = (struct call){ OPERATION_RMDIR, args[0] }; return true;
#endif
	}
	return false;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(change_returned, struct pt_regs *regs, long result)
{
	struct call call;

	if (!read_call(regs, &call) || (failed_only && result >= 0) || !tg_selected())
		return 0;

	struct tg_record *record = tg_record_begin(sizeof(struct change_event));

	if (!record)
		return 0;

	struct change_event *event = (void *)record->bytes;

	event->operation = call.operation;
	event->error = tg_errno(result);
	event->path = tg_append_user_string(record, (void *)call.path);
	event->new_path = tg_append_user_string(record, (void *)call.new_path);
	tg_record_submit(record);
	return 0;
}
