// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reports each call of either mount API when it returns. A step of the new API carries all that is known of
// its mount by then, so the last step, move_mount, reads like a call of mount(2).
#define TG_MAX_RECORD (256 + 8 * TG_PATH_MAX)

#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/syscall-names.h>

#include "descriptors.h"
#include "flags.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define AT_EMPTY_PATH 0x1000
#define AT_RECURSIVE 0x8000
#define FSPICK_EMPTY_PATH 0x8
#define OPEN_TREE_CLONE 0x1
#define OPEN_TREE_NAMESPACE 0x2
#define MOVE_MOUNT_F_EMPTY_PATH 0x4
#define MOVE_MOUNT_T_EMPTY_PATH 0x40
#define MOVE_FLAG_SET_GROUP 0x100
#define MOVE_FLAG_BENEATH 0x200
#define FSCONFIG_SET_STRING 1
#define FSCONFIG_SET_PATH 3
#define FSCONFIG_SET_PATH_EMPTY 4
#define FSCONFIG_SET_FD 5

enum operation {
	OPERATION_MOUNT,
	OPERATION_UMOUNT,
	OPERATION_MOVE_MOUNT,
	OPERATION_PIVOT_ROOT,
	OPERATION_FSOPEN,
	OPERATION_FSPICK,
	OPERATION_FSCONFIG,
	OPERATION_FSMOUNT,
	OPERATION_OPEN_TREE,
	OPERATION_MOUNT_SETATTR,
};

// These have fsconfig's own numbers. It has six ways to set an option, which are all shown as the last.
enum command { COMMAND_SET = FSCONFIG_SET_FD, COMMAND_CREATE, COMMAND_RECONFIGURE, COMMAND_CREATE_EXCL };

TG_PARAM(bool, with_options);

struct mount_event {
	struct tg_header header;
	struct tg_string source, target, full_target, file_system, options;
	enum operation operation;
	enum command command;
	enum mount_flags flags, cleared_flags;
	int error;
};
TG_EVENT(mount_event);

struct call {
	__u64 args[6];
	long result;
	enum tg_call name;
	int padding;
};

static __always_inline struct mount_event *event_of(struct tg_record *record)
{
	return (void *)record->bytes;
}

static __always_inline struct tg_path_argument path_at(__u64 pair[2], bool may_be_empty)
{
	return (struct tg_path_argument){ pair[1], pair[0], may_be_empty ? TG_PATH_MAY_BE_EMPTY : 0 };
}

// Returns the file if the call names it by its descriptor alone.
static __always_inline struct file___tg *file_named_by(struct tg_path_argument *path)
{
	char first = 0;

	if (!path->rules || (path->address && bpf_probe_read_user(&first, 1, (void *)path->address)) || first)
		return NULL;
	return tg_file_of(path->fd);
}

static __always_inline void set_target(struct tg_record *record, struct tg_path_argument path)
{
	event_of(record)->target = tg_append_path_argument(record, &path, &event_of(record)->full_target);
}

// No field says which descriptor a source starts from, so such a source is given in full.
static __always_inline void set_source(struct tg_record *record, struct tg_path_argument path)
{
	struct tg_string full, passed = tg_append_path_argument(record, &path, &full);

	event_of(record)->source = path.fd == TG_AT_FDCWD || full.length == TG_UNREADABLE ? passed : full;
}

// Describes the mount that a descriptor is in, and returns its flags.
static __always_inline __u32 describe_mount(struct tg_record *record, struct file___tg *file)
{
	struct mount_event *event = event_of(record);
	struct mount___mount *mount = mount_of(file);
	struct super_block___mount *superblock = BPF_CORE_READ(mount, mnt.mnt_sb);
	struct origin *origin = origin_of(file);
	__u32 flags = flags_of_mount(BPF_CORE_READ(mount, mnt.mnt_flags)) |
		      (BPF_CORE_READ(superblock, s_flags) & SUPERBLOCK_FLAGS);

	event->file_system = tg_append_kernel_string(record, BPF_CORE_READ(superblock, s_type, name));
	if (!origin) {
		event->source = tg_append_kernel_string(record, BPF_CORE_READ(mount, mnt_devname));
		return flags;
	}
	event->source = append_origin(record, origin);
	return flags | origin->flags;
}

static __always_inline void describe_context(struct tg_record *record, int fd)
{
	struct mount_event *event = event_of(record);
	struct file___tg *file = tg_file_of(fd);
	struct fs_context___mount *context = context_in(file);

	if (!context)
		return;

	struct origin *picked = origin_of(file);

	event->file_system = tg_append_kernel_string(record, BPF_CORE_READ(context, fs_type, name));
	event->source = tg_append_kernel_string(record, BPF_CORE_READ(context, source));
	event->flags = BPF_CORE_READ(context, sb_flags) & SUPERBLOCK_FLAGS;
	// The kernel empties a context once it has applied it.
	if (event->command == COMMAND_RECONFIGURE && !event->error)
		event->flags = BPF_CORE_READ(context, root, d_sb, s_flags) & SUPERBLOCK_FLAGS;
	if (event->command == COMMAND_RECONFIGURE)
		event->flags |= MS_REMOUNT;
	if (picked)
		event->target = event->full_target = append_origin(record, picked);
}

static __always_inline void describe_option(struct tg_record *record, __u64 args[6])
{
	struct tg_string *option = &event_of(record)->options;
	__u32 kind = args[1];
	bool is_text = kind == FSCONFIG_SET_STRING || kind == FSCONFIG_SET_PATH || kind == FSCONFIG_SET_PATH_EMPTY;

	*option = tg_append_user_string(record, (void *)args[2]);
	if (!with_options || option->length == TG_UNREADABLE || !(is_text || kind == FSCONFIG_SET_FD))
		return;
	record->bytes[tg_record_size(record)] = '=';
	record->size++;

	struct tg_string value = is_text ? tg_append_user_string(record, (void *)args[3]) :
					   tg_append_descriptor_path(record, args[4]);

	if (value.length != TG_UNREADABLE)
		option->length += 1 + value.length;
}

// Adds what a struct mount_attr asks for.
static __always_inline void describe_attributes(struct mount_event *event, __u64 address)
{
	struct { __u64 set, cleared, propagation; } attributes;

	bpf_probe_read_user(&attributes, sizeof(attributes), (void *)address);
	event->flags |= flags_of_attributes(attributes.set) | (attributes.propagation & PROPAGATION_FLAGS);
	event->cleared_flags = flags_of_attributes(attributes.cleared & ~ATTRIBUTE_ATIME);
	if (attributes.cleared & ATTRIBUTE_ATIME && !(attributes.set & ATTRIBUTE_ATIME))
		event->flags |= MS_RELATIME;
}

static __always_inline void describe_open_tree(struct tg_record *record, struct call *call)
{
	struct mount_event *event = event_of(record);
	__u32 flags = call->args[2];
	bool copies = flags & (OPEN_TREE_CLONE | OPEN_TREE_NAMESPACE);
	__u32 recursion = MOVED(flags, AT_RECURSIVE, MS_REC);

	event->flags = (copies ? MS_BIND : 0) | recursion;
	if (call->name == TG_CALL_open_tree_attr)
		describe_attributes(event, call->args[3]);
	set_source(record, path_at(call->args, flags & AT_EMPTY_PATH));
	if (call->result < 0)
		return;

	struct mount___mount *mount = mount_of(tg_file_of(call->result));

	event->file_system = tg_append_kernel_string(record, BPF_CORE_READ(mount, mnt.mnt_sb, s_type, name));
	note_origin(record, call->result, event->source, copies ? MS_BIND | recursion : MS_MOVE);
}

static __always_inline void describe_setattr(struct tg_record *record, struct call *call)
{
	struct tg_path_argument path = path_at(call->args, call->args[2] & AT_EMPTY_PATH);
	struct file___tg *file = file_named_by(&path);

	event_of(record)->flags = MOVED(call->args[2], AT_RECURSIVE, MS_REC);
	describe_attributes(event_of(record), call->args[3]);
	if (file && is_detached(file))
		describe_mount(record, file);
	else
		set_target(record, path);
}

static __always_inline void describe_move(struct tg_record *record, struct call *call)
{
	struct mount_event *event = event_of(record);
	__u32 flags = call->args[4];
	struct tg_path_argument path = path_at(call->args, flags & MOVE_MOUNT_F_EMPTY_PATH);
	struct file___tg *file = file_named_by(&path);

	if (file) {
		event->flags = describe_mount(record, file);
	} else {
		event->flags = flags & MOVE_FLAG_SET_GROUP ? 0 : MS_MOVE;
		set_source(record, path);
	}
	event->flags |= MOVED(flags, MOVE_FLAG_SET_GROUP, MOVE_MOUNT_SET_GROUP) |
			MOVED(flags, MOVE_FLAG_BENEATH, MOVE_MOUNT_BENEATH);
	set_target(record, path_at(call->args + 2, flags & MOVE_MOUNT_T_EMPTY_PATH));
	// The descriptor follows its mount, so a further move would start from here.
	if (file && !event->error && !(flags & MOVE_FLAG_SET_GROUP))
		note_origin(record, path.fd, event->full_target, MS_MOVE);
}

static __always_inline enum operation describe_new_call(struct tg_record *record, struct call *call)
{
	struct mount_event *event = event_of(record);
	__u64 *args = call->args;

	switch (call->name) {
	case TG_CALL_fsopen:
		event->file_system = tg_append_user_string(record, (void *)args[0]);
		forget_origin(call->result);
		return OPERATION_FSOPEN;
	case TG_CALL_fspick:
		forget_origin(call->result);
		describe_context(record, call->result);
		set_target(record, path_at(args, args[2] & FSPICK_EMPTY_PATH));
		if (call->result >= 0)
			note_origin(record, call->result, event->full_target, 0);
		return OPERATION_FSPICK;
	case TG_CALL_fsconfig:
		event->command = (__u32)args[1] < COMMAND_SET ? COMMAND_SET : args[1];
		describe_context(record, args[0]);
		describe_option(record, args);
		return OPERATION_FSCONFIG;
	case TG_CALL_fsmount:
		forget_origin(call->result);
		if (call->result < 0)
			describe_context(record, args[0]);
		else
			event->flags = describe_mount(record, tg_file_of(call->result));
		event->flags |= flags_of_attributes(args[2]);
		return OPERATION_FSMOUNT;
	case TG_CALL_mount_setattr: describe_setattr(record, call); return OPERATION_MOUNT_SETATTR;
	case TG_CALL_move_mount: describe_move(record, call); return OPERATION_MOVE_MOUNT;
	default: describe_open_tree(record, call); return OPERATION_OPEN_TREE;
	}
}

static __always_inline enum operation describe_call(struct tg_record *record, struct call *call)
{
	struct mount_event *event = event_of(record);
	__u64 *args = call->args;

	switch (call->name) {
	case TG_CALL_mount:
		event->flags = flags_of_mount_call(args[3]);
		event->source = tg_append_user_string(record, (void *)args[0]);
		event->file_system = tg_append_user_string(record, (void *)args[2]);
		if (with_options)
			event->options = tg_append_user_string(record, (void *)args[4]);
		set_target(record, (struct tg_path_argument){ args[1], TG_AT_FDCWD });
		return OPERATION_MOUNT;
	case TG_CALL_umount:
	case TG_CALL_umount2:
		event->flags = call->name == TG_CALL_umount2 ? (args[1] & 0xf) * MNT_FORCE : 0;
		set_target(record, (struct tg_path_argument){ args[0], TG_AT_FDCWD });
		return OPERATION_UMOUNT;
	case TG_CALL_pivot_root:
		// This has no full target, as the call changes what the paths start from.
		event->source = tg_append_user_string(record, (void *)args[0]);
		event->target = tg_append_user_string(record, (void *)args[1]);
		return OPERATION_PIVOT_ROOT;
	default: return describe_new_call(record, call);
	}
}

// This function and the next are global so that the verifier checks each only once.
__noinline int describe(struct call *call)
{
	struct tg_record *record = tg_open_record();

	if (record && call)
		event_of(record)->operation = describe_call(record, call);
	return 0;
}

__noinline int report(struct call *call)
{
	if (!call || !tg_selected())
		return 0;

	struct tg_record *record = tg_record_begin(sizeof(struct mount_event));

	if (!record)
		return 0;

	struct mount_event *event = event_of(record);

	event->source = event->target = event->full_target = event->file_system = event->options = TG_NO_STRING;
	event->command = 0;
	event->flags = event->cleared_flags = 0;
	event->error = tg_errno(call->result);
	describe(call);
	tg_record_submit(record);
	return 0;
}

#define MOUNT_CALLS                                                       \
	"mount umount umount2 pivot_root fsopen fspick fsconfig fsmount " \
	"open_tree open_tree_attr mount_setattr move_mount"

TG_SYSCALL_EXIT(mount_returned, MOUNT_CALLS, struct pt_regs *regs, long result)
{
	enum tg_call name = tg_call_of(regs);

	switch (name) {
	case TG_CALL_mount: case TG_CALL_umount: case TG_CALL_umount2: case TG_CALL_pivot_root:
	case TG_CALL_fsopen: case TG_CALL_fspick: case TG_CALL_fsconfig: case TG_CALL_fsmount:
	case TG_CALL_open_tree: case TG_CALL_open_tree_attr: case TG_CALL_mount_setattr: case TG_CALL_move_mount: break;
	default: return 0;
	}

	struct call call = { .name = name, .result = tg_syscall_result(regs, result) };

	tg_syscall_args(regs, call.args);
	report(&call);
	return 0;
}
