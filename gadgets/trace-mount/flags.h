// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Gives every mount flag the name that mount(2) has for it, so that one filter serves both mount APIs.
#pragma once

#include <tracegadget.h>

enum mount_flags {
	MS_RDONLY = 1, MS_NOSUID = 2, MS_NODEV = 4, MS_NOEXEC = 8, MS_SYNCHRONOUS = 16, MS_REMOUNT = 32,
	MS_MANDLOCK = 64, MS_DIRSYNC = 128,
	MS_NOSYMFOLLOW = 1 << 8, MS_NOATIME = 1 << 10, MS_NODIRATIME = 1 << 11, MS_BIND = 1 << 12,
	MS_MOVE = 1 << 13, MS_REC = 1 << 14, MS_SILENT = 1 << 15, MS_POSIXACL = 1 << 16, MS_UNBINDABLE = 1 << 17,
	MS_PRIVATE = 1 << 18, MS_SLAVE = 1 << 19, MS_SHARED = 1 << 20, MS_RELATIME = 1 << 21, MS_I_VERSION = 1 << 23,
	MS_STRICTATIME = 1 << 24, MS_LAZYTIME = 1 << 25,
	// The other calls' own flags, in bits that a program has no use for in mount(2).
	MNT_FORCE = 1 << 26, MNT_DETACH = 1 << 27, MNT_EXPIRE = 1 << 28, UMOUNT_NOFOLLOW = 1 << 29,
	MOUNT_ATTR_IDMAP = 1 << 9, MOVE_MOUNT_BENEATH = 1 << 22, MOVE_MOUNT_SET_GROUP = 1 << 30,
};

#define BORROWED_BITS (MNT_FORCE * 0xf | MOUNT_ATTR_IDMAP | MOVE_MOUNT_BENEATH | MOVE_MOUNT_SET_GROUP)
// The flags that belong to a file system, and that have the same bits in its superblock.
#define SUPERBLOCK_FLAGS (MS_RDONLY | MS_SYNCHRONOUS | MS_MANDLOCK | MS_DIRSYNC | MS_LAZYTIME)
#define PROPAGATION_FLAGS (MS_UNBINDABLE | MS_PRIVATE | MS_SLAVE | MS_SHARED)

// Old programs put this in the upper half of mount's flags.
#define MS_MAGIC 0xc0ed

// The three bits of a mount's attributes that say when access times are kept. Zero means relatime.
#define ATTRIBUTE_ATIME 0x70

// Gives `to` if the single bit `from` is set. It has no branch, since each would double the verifier's work.
#define MOVED(bits, from, to) (((bits) / (from) & 1) * (to))

static __always_inline __u32 flags_of_mount_call(__u32 bits)
{
	return (bits >> 16 == MS_MAGIC ? (__u16)bits : bits) & ~BORROWED_BITS;
}

// From the MOUNT_ATTR_ bits of fsmount and mount_setattr. The lowest four are the same as in mount(2).
static __always_inline __u32 flags_of_attributes(__u32 bits)
{
	return (bits & 0xf) | MOVED(bits, 0x10, MS_NOATIME) | MOVED(bits, 0x20, MS_STRICTATIME) |
	       MOVED(bits, 0x80, MS_NODIRATIME) | MOVED(bits, 0x100000, MOUNT_ATTR_IDMAP) |
	       MOVED(bits, 0x200000, MS_NOSYMFOLLOW);
}

// From the MNT_ bits that the kernel keeps in a mount. Relatime is the default, so it is left out.
static __always_inline __u32 flags_of_mount(__u32 bits)
{
	return MOVED(bits, 0x1, MS_NOSUID) | MOVED(bits, 0x2, MS_NODEV) | MOVED(bits, 0x4, MS_NOEXEC) |
	       MOVED(bits, 0x8, MS_NOATIME) | MOVED(bits, 0x10, MS_NODIRATIME) | MOVED(bits, 0x40, MS_RDONLY) |
	       MOVED(bits, 0x80, MS_NOSYMFOLLOW) | (bits & 0x28 ? 0 : MS_STRICTATIME);
}
