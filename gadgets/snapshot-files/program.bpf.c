// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#define TG_MAX_RECORD (128 + TG_PATH_MAX)

#include <tracegadget.h>
#include <tracegadget/path.h>
#include <tracegadget/visits.h>
#include <linux/magic.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct super_block___listed {
	unsigned long s_magic;
} __attribute__((preserve_access_index));

struct inode___listed {
	struct super_block___listed *i_sb;
	long long i_size;
	unsigned int i_nlink;
} __attribute__((preserve_access_index));

struct file_event {
	struct tg_header header;
	struct tg_string path;
	__s64 size_bytes;
	__u32 fd;
	enum tg_file_type type;
	bool deleted;
};
TG_EVENT(file_event);

// Headers before Linux 6.9 lack this.
#ifndef PID_FS_MAGIC
#define PID_FS_MAGIC 0x50494446
#endif

// Whether the file lies in one of the kernel's own file systems, which have no folders. A namespace has a name only
// where it has been mounted.
static __always_inline bool is_nameless(struct file___tg *file, struct inode___listed *inode)
{
	unsigned long magic = BPF_CORE_READ(inode, i_sb, s_magic);

	if (BPF_CORE_READ(file, f_path.dentry) == BPF_CORE_READ(file, f_path.mnt, mnt_root))
		return false;
	return magic == PIPEFS_MAGIC || magic == SOCKFS_MAGIC || magic == ANON_INODE_FS_MAGIC ||
	       magic == NSFS_MAGIC || magic == PID_FS_MAGIC;
}

SEC("iter/task_file")
int list_files(struct bpf_iter__task_file___tg *context)
{
	struct task_struct___tg *task = context->task;
	struct file___tg *file = context->file;

	if (!task || !file || !tg_in_scope(task) || !tg_is_new_descriptor(context, task))
		return 0;

	struct tg_record *record = tg_record_begin(sizeof(struct file_event));

	if (!record)
		return 0;

	struct file_event *event = (void *)record->bytes;
	struct inode___listed *inode = (void *)BPF_CORE_READ(file, f_inode);
	enum tg_file_type type = tg_type_of(file);
	bool has_path = type && !is_nameless(file, inode);

	// The kernel calls a namespace or a pidfd a regular file.
	if (type == TG_FILE_TYPE_FILE && !has_path)
		type = 0;
	event->fd = context->fd;
	event->type = type;
	event->size_bytes = type == TG_FILE_TYPE_FILE ? BPF_CORE_READ(inode, i_size) : -1;
	event->deleted = has_path && !BPF_CORE_READ(inode, i_nlink);
	event->path = has_path ? tg_append_task_path(record, tg_path_of(file), task) : TG_NO_STRING;
	tg_describe_process(&event->header, task);
	// A thread can have descriptors of its own, so the row says through which one this was found.
	event->header.tid = tg_thread_id(task);
	tg_send(event, tg_record_size(record));
	tg_record_discard(record);
	return 0;
}
