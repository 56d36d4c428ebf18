// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reduces each system call that changes a file's name or attributes to one `struct change`.
#pragma once

#include <tracegadget/full-path.h>
#include <tracegadget/syscall-names.h>

#define AT_REMOVEDIR 0x200
#define AT_EMPTY_PATH 0x1000
#define PERMISSION_BITS 07777
#define UNKNOWN (-1)

// The requests that chattr makes.
#define FS_IOC_SETFLAGS 0x40086602
#define FS_IOC32_SETFLAGS 0x40046602
#define FS_IOC_FSSETXATTR 0x401c5820

enum operation {
	OPERATION_RENAME,
	OPERATION_UNLINK,
	OPERATION_LINK,
	OPERATION_SYMLINK,
	OPERATION_MKDIR,
	OPERATION_RMDIR,
	OPERATION_MKNOD,
	// Those from here on change no name.
	OPERATION_TRUNCATE,
	OPERATION_FALLOCATE,
	OPERATION_CHMOD,
	OPERATION_CHOWN,
	OPERATION_UTIME,
	OPERATION_SETXATTR,
	OPERATION_REMOVEXATTR,
	OPERATION_CHATTR,
};

// Each call's own flags, moved clear of the other calls'.
enum change_flags {
	RENAME_NOREPLACE = 1, RENAME_EXCHANGE = 2, RENAME_WHITEOUT = 4,
	XATTR_CREATE = 1 << 3, XATTR_REPLACE = 1 << 4,
	AT_SYMLINK_NOFOLLOW = 0x100, AT_SYMLINK_FOLLOW = 0x400,
	FALLOC_FL_KEEP_SIZE = 1 << 16, FALLOC_FL_PUNCH_HOLE = 1 << 17, FALLOC_FL_COLLAPSE_RANGE = 1 << 19,
	FALLOC_FL_ZERO_RANGE = 1 << 20, FALLOC_FL_INSERT_RANGE = 1 << 21, FALLOC_FL_UNSHARE_RANGE = 1 << 22,
	FALLOC_FL_WRITE_ZEROES = 1 << 23,
};

struct change {
	struct tg_path_argument path, new_path;
	__u64 attribute;
	__s64 offset, length;
	enum operation operation;
	enum change_flags flags;
	int mode;
	__u32 owner, group;
	int error;
};

static __always_inline struct tg_path_argument from(int fd, __u64 address)
{
	return (struct tg_path_argument){ address, fd };
}

static __always_inline struct tg_path_argument plain(__u64 address)
{
	return from(TG_AT_FDCWD, address);
}

static __always_inline struct tg_path_argument descriptor(int fd)
{
	return (struct tg_path_argument){ 0, fd, TG_PATH_MAY_BE_EMPTY };
}

static __always_inline bool on(struct change *change, enum operation operation, struct tg_path_argument path)
{
	change->operation = operation;
	change->path = path;
	return true;
}

static __always_inline bool on_link(struct change *change, enum operation operation, __u64 address)
{
	change->flags |= AT_SYMLINK_NOFOLLOW;
	return on(change, operation, plain(address));
}

// For the calls whose first arguments are a descriptor and a path, and that take AT_ flags.
static __always_inline bool on_at(struct change *change, enum operation operation, __u64 args[6], int flags)
{
	on(change, operation, from(args[0], args[1]));
	change->flags |= flags & (AT_SYMLINK_NOFOLLOW | AT_SYMLINK_FOLLOW);
	change->path.rules = flags & AT_EMPTY_PATH ? TG_PATH_MAY_BE_EMPTY : 0;
	return true;
}

static __always_inline bool read_naming(enum tg_call call, __u64 args[6], struct change *change)
{
	switch (call) {
	case TG_CALL_rename:
	case TG_CALL_link:
		change->new_path = plain(args[1]);
		return on(change, call == TG_CALL_link ? OPERATION_LINK : OPERATION_RENAME, plain(args[0]));
	case TG_CALL_renameat:
	case TG_CALL_renameat2:
		change->flags = call == TG_CALL_renameat2 ? args[4] & 7 : 0;
		change->new_path = from(args[2], args[3]);
		return on_at(change, OPERATION_RENAME, args, 0);
	case TG_CALL_linkat:
		change->new_path = from(args[2], args[3]);
		return on_at(change, OPERATION_LINK, args, args[4]);
	case TG_CALL_symlink:
	case TG_CALL_symlinkat:
		change->new_path = call == TG_CALL_symlink ? plain(args[1]) : from(args[1], args[2]);
		return on(change, OPERATION_SYMLINK, plain(args[0]));
	case TG_CALL_unlink: return on(change, OPERATION_UNLINK, plain(args[0]));
	case TG_CALL_rmdir: return on(change, OPERATION_RMDIR, plain(args[0]));
	case TG_CALL_unlinkat: return on_at(change, args[2] & AT_REMOVEDIR ? OPERATION_RMDIR : OPERATION_UNLINK, args, 0);
	case TG_CALL_mkdir: change->mode = args[1] & PERMISSION_BITS; return on(change, OPERATION_MKDIR, plain(args[0]));
	case TG_CALL_mkdirat: change->mode = args[2] & PERMISSION_BITS; return on_at(change, OPERATION_MKDIR, args, 0);
	case TG_CALL_mknod: change->mode = (__u16)args[1]; return on(change, OPERATION_MKNOD, plain(args[0]));
	case TG_CALL_mknodat: change->mode = (__u16)args[2]; return on_at(change, OPERATION_MKNOD, args, 0);
	default: return false;
	}
}

// A 32-bit program passes a 64-bit number in two arguments.
static __always_inline __s64 joined(__u64 halves[2])
{
	return halves[1] << 32 | (__u32)halves[0];
}

static __always_inline bool read_sizing(enum tg_call call, __u64 args[6], struct change *change)
{
	switch (call) {
	case TG_CALL_truncate:
	case TG_CALL_ftruncate:
		change->length = tg_syscall_is_32bit() ? (int)args[1] : args[1];
		return on(change, OPERATION_TRUNCATE, call == TG_CALL_truncate ? plain(args[0]) : descriptor(args[0]));
	case TG_CALL_truncate64:
	case TG_CALL_ftruncate64:
		// On Arm the pair starts at an even register.
		change->length = joined(args + TG_NR32(1, 2));
		return on(change, OPERATION_TRUNCATE, call == TG_CALL_truncate64 ? plain(args[0]) : descriptor(args[0]));
	case TG_CALL_fallocate:
		change->flags = (__u8)args[1] * FALLOC_FL_KEEP_SIZE;
		change->offset = tg_syscall_is_32bit() ? joined(args + 2) : args[2];
		change->length = tg_syscall_is_32bit() ? joined(args + 4) : args[3];
		return on(change, OPERATION_FALLOCATE, descriptor(args[0]));
	default: return false;
	}
}

static __always_inline void set_ids(struct change *change, __u64 ids[2], bool are_16bit)
{
	__u32 unchanged = are_16bit ? 0xffff : 0xffffffff;

	change->owner = (ids[0] & unchanged) == unchanged ? UNKNOWN : ids[0] & unchanged;
	change->group = (ids[1] & unchanged) == unchanged ? UNKNOWN : ids[1] & unchanged;
}

static __always_inline bool read_access(enum tg_call call, __u64 args[6], struct change *change)
{
	switch (call) {
	case TG_CALL_chmod:
	case TG_CALL_fchmod:
		change->mode = args[1] & PERMISSION_BITS;
		return on(change, OPERATION_CHMOD, call == TG_CALL_chmod ? plain(args[0]) : descriptor(args[0]));
	case TG_CALL_fchmodat:
	case TG_CALL_fchmodat2:
		change->mode = args[2] & PERMISSION_BITS;
		return on_at(change, OPERATION_CHMOD, args, call == TG_CALL_fchmodat2 ? args[3] : 0);
	case TG_CALL_chown:
	case TG_CALL_chown32:
		set_ids(change, args + 1, call == TG_CALL_chown && tg_syscall_is_32bit());
		return on(change, OPERATION_CHOWN, plain(args[0]));
	case TG_CALL_lchown:
	case TG_CALL_lchown32:
		set_ids(change, args + 1, call == TG_CALL_lchown && tg_syscall_is_32bit());
		return on_link(change, OPERATION_CHOWN, args[0]);
	case TG_CALL_fchown:
	case TG_CALL_fchown32:
		set_ids(change, args + 1, call == TG_CALL_fchown && tg_syscall_is_32bit());
		return on(change, OPERATION_CHOWN, descriptor(args[0]));
	case TG_CALL_fchownat: set_ids(change, args + 2, false); return on_at(change, OPERATION_CHOWN, args, args[4]);
	default: return false;
	}
}

static __always_inline bool read_attributes(enum tg_call call, __u64 args[6], struct change *change)
{
	// These calls take a null path to mean the descriptor.
	int null_is_empty = args[1] ? 0 : AT_EMPTY_PATH;
	__u32 request = args[1];

	switch (call) {
	case TG_CALL_utime:
	case TG_CALL_utimes: return on(change, OPERATION_UTIME, plain(args[0]));
	case TG_CALL_futimesat: return on_at(change, OPERATION_UTIME, args, null_is_empty);
	case TG_CALL_utimensat:
	case TG_CALL_utimensat_time64: return on_at(change, OPERATION_UTIME, args, args[3] | null_is_empty);
	case TG_CALL_file_setattr: return on_at(change, OPERATION_CHATTR, args, args[4]);
	case TG_CALL_ioctl:
		return (request == FS_IOC_SETFLAGS || request == FS_IOC32_SETFLAGS || request == FS_IOC_FSSETXATTR) &&
		       on(change, OPERATION_CHATTR, descriptor(args[0]));
	default: return false;
	}
}

static __always_inline bool read_extended(enum tg_call call, __u64 args[6], struct change *change)
{
	// The kernel's struct xattr_args.
	struct { __u64 value; __u32 size, flags; } how;

	change->attribute = args[1];
	if (call == TG_CALL_setxattr || call == TG_CALL_lsetxattr || call == TG_CALL_fsetxattr)
		change->flags = (args[4] & 3) * XATTR_CREATE;
	switch (call) {
	case TG_CALL_setxattr: return on(change, OPERATION_SETXATTR, plain(args[0]));
	case TG_CALL_lsetxattr: return on_link(change, OPERATION_SETXATTR, args[0]);
	case TG_CALL_fsetxattr: return on(change, OPERATION_SETXATTR, descriptor(args[0]));
	case TG_CALL_removexattr: return on(change, OPERATION_REMOVEXATTR, plain(args[0]));
	case TG_CALL_lremovexattr: return on_link(change, OPERATION_REMOVEXATTR, args[0]);
	case TG_CALL_fremovexattr: return on(change, OPERATION_REMOVEXATTR, descriptor(args[0]));
	case TG_CALL_setxattrat:
		bpf_probe_read_user(&how, sizeof(how), (void *)args[4]);
		change->flags = (how.flags & 3) * XATTR_CREATE;
		change->attribute = args[3];
		return on_at(change, OPERATION_SETXATTR, args, args[2]);
	case TG_CALL_removexattrat: change->attribute = args[3]; return on_at(change, OPERATION_REMOVEXATTR, args, args[2]);
	default: return false;
	}
}

#define CHANGING_CALLS \
	" rename link renameat renameat2 linkat symlink symlinkat unlink rmdir unlinkat mkdir mkdirat mknod" \
	" mknodat truncate ftruncate truncate64 ftruncate64 fallocate chmod fchmod fchmodat fchmodat2 chown" \
	" chown32 lchown lchown32 fchown fchown32 fchownat utime utimes futimesat utimensat utimensat_time64" \
	" file_setattr ioctl setxattr lsetxattr fsetxattr removexattr lremovexattr fremovexattr setxattrat" \
	" removexattrat"

// Returns false for any other call.
static __always_inline bool read_change(enum tg_call call, __u64 args[6], struct change *change)
{
	*change = (struct change){ .offset = UNKNOWN, .length = UNKNOWN, .mode = UNKNOWN, .owner = UNKNOWN, .group = UNKNOWN };
	return read_naming(call, args, change) || read_sizing(call, args, change) || read_access(call, args, change) ||
	       read_attributes(call, args, change) || read_extended(call, args, change);
}
