// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The new mount API takes several calls for one mount, and passes descriptors between them. This finds what
// such a descriptor stands for: from the kernel where it knows, and otherwise from the call that made it.
#pragma once

#include <tracegadget/full-path.h>

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct file_system_type___mount {
	const char *name;
};

struct super_block___mount {
	struct file_system_type___mount *s_type;
	unsigned long s_flags, s_magic;
};

struct dentry___mount {
	struct super_block___mount *d_sb;
};

struct vfsmount___mount {
	struct super_block___mount *mnt_sb;
	int mnt_flags;
};

struct mount___mount {
	struct mount___mount *mnt_parent;
	struct vfsmount___mount mnt;
	const char *mnt_devname;
	int mnt_id;
	__u64 mnt_id_unique;
};

struct fs_context___mount {
	struct file_system_type___mount *fs_type;
	struct dentry___mount *root;
	const char *source;
	unsigned int sb_flags;
};

#pragma clang attribute pop

#define ANON_INODE_FS_MAGIC 0x09041934

static __always_inline struct mount___mount *mount_of(struct file___tg *file)
{
	return (void *)BPF_CORE_READ(file, f_path.mnt) - bpf_core_field_offset(struct mount___tg, mnt);
}

// Whether the file is in a mount that has no place yet.
static __always_inline bool is_detached(struct file___tg *file)
{
	struct mount___mount *mount = mount_of(file);

	return BPF_CORE_READ(mount, mnt_parent) == mount &&
	       BPF_CORE_READ(file, f_path.mnt) != BPF_CORE_READ(tg_current_task(), fs, root.mnt);
}

// Returns the context behind a descriptor from fsopen or fspick, and NULL for any other file.
static __always_inline struct fs_context___mount *context_in(struct file___tg *file)
{
	char name[12];

	if (!file || BPF_CORE_READ(mount_of(file), mnt.mnt_sb, s_magic) != ANON_INODE_FS_MAGIC)
		return NULL;
	bpf_probe_read_kernel_str(name, sizeof(name), BPF_CORE_READ(file, f_path.dentry, d_name.name));
	return bpf_strncmp(name, sizeof(name), "[fscontext]") ? NULL : BPF_CORE_READ(file, private_data);
}

// Identifies an open file, in whichever process holds it. The kernel reuses addresses, so several are compared.
struct identity {
	__u64 file, dentry, context, mount_id;
};

// The path that open_tree or fspick was given, and the flags that say what becomes of it.
struct origin {
	__u32 flags;
	char path[TG_PATH_MAX];
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1024);
	__type(key, struct identity);
	__type(value, struct origin);
} origins SEC(".maps");

static __always_inline struct identity identity_of(struct file___tg *file)
{
	struct mount___mount *mount = mount_of(file);
	bool has_unique_id = bpf_core_field_exists(mount->mnt_id_unique);

	return (struct identity){
		(__u64)file,
		(__u64)BPF_CORE_READ(file, f_path.dentry),
		(__u64)BPF_CORE_READ(file, private_data),
		has_unique_id ? BPF_CORE_READ(mount, mnt_id_unique) : BPF_CORE_READ(mount, mnt_id),
	};
}

static __always_inline struct origin *origin_of(struct file___tg *file)
{
	struct identity identity = identity_of(file);

	return bpf_map_lookup_elem(&origins, &identity);
}

static __always_inline void forget_origin(int fd)
{
	struct identity identity = identity_of(tg_file_of(fd));

	bpf_map_delete_elem(&origins, &identity);
}

// Notes a path in the record as the descriptor's origin. The value is put together in the record's workspace.
static __always_inline void note_origin(struct tg_record *record, int fd, struct tg_string path, __u32 flags)
{
	struct identity identity = identity_of(tg_file_of(fd));
	struct origin *origin = (void *)record->workspace;
	__u64 length = path.length;

	barrier_var(length);
	if (length >= TG_PATH_MAX)
		length = 0;
	origin->flags = flags;
	bpf_probe_read_kernel(origin->path, length, record->bytes + path.offset);
	origin->path[length] = 0;
	bpf_map_update_elem(&origins, &identity, origin, BPF_ANY);
}

static __always_inline struct tg_string append_origin(struct tg_record *record, struct origin *origin)
{
	return origin->path[0] ? tg_append_kernel_string(record, origin->path) : TG_NO_STRING;
}
