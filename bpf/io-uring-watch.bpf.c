// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Notes which selected cgroups have io_uring do work that a gadget would have shown, had they made system
// calls for it. These hooks run only for io_uring's requests, so other programs pay nothing.
#include <tracegadget/file.h>
#include <tracegadget/select.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// The bits are in the order of IO_URING_WORK, in catalogue/manifest-constants.ts.
enum work {
	FILE_IO = 1 << 0,
	SOCKET_IO = 1 << 1,
	PIPE_IO = 1 << 2,
	SYNC = 1 << 3,
	OPEN = 1 << 4,
	FILE_CHANGE = 1 << 5,
	CONNECT = 1 << 6,
	ACCEPT = 1 << 7,
	BIND = 1 << 8,
	ANY = 1 << 9,
};
#define ALL_IO (FILE_IO | SOCKET_IO | PIPE_IO)

struct use {
	__u64 cgroup_id;
	__u64 work;
};

// The agent takes the entries out as it reads them. A cgroup that finds no room is noted at its next request.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 4096);
	__type(key, struct use);
	__type(value, __u8);
} uses SEC(".maps");

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct io_cqe {
	int fd;
};

struct io_uring_task {
	struct task_struct___tg *task;
};

struct io_kiocb {
	struct file___tg *file;
	__u8 opcode;
	__u64 flags;
	struct io_cqe cqe;
	// Linux 6.13 replaced the first of these by the second.
	struct task_struct___tg *task;
	struct io_uring_task *tctx;
};

// Linux 6.0 brought this type, and also made the request the first argument of both tracepoints.
struct io_cmd_data {
	struct file___tg *file;
};

#pragma clang attribute pop

#define IOSQE_FIXED_FILE 1

// The numbers of include/uapi/linux/io_uring.h, as the headers that we build with lack the newer ones.
enum opcode {
	OP_READV = 1, OP_WRITEV = 2, OP_FSYNC = 3, OP_READ_FIXED = 4, OP_WRITE_FIXED = 5, OP_SYNC_FILE_RANGE = 8,
	OP_SENDMSG = 9, OP_RECVMSG = 10, OP_ACCEPT = 13, OP_CONNECT = 16, OP_FALLOCATE = 17, OP_OPENAT = 18,
	OP_READ = 22, OP_WRITE = 23, OP_SEND = 26, OP_RECV = 27, OP_OPENAT2 = 28, OP_SPLICE = 30, OP_TEE = 33,
	OP_RENAMEAT = 35, OP_UNLINKAT = 36, OP_MKDIRAT = 37, OP_SYMLINKAT = 38, OP_LINKAT = 39, OP_FSETXATTR = 41,
	OP_SETXATTR = 42, OP_SEND_ZC = 47, OP_SENDMSG_ZC = 48, OP_READ_MULTISHOT = 49, OP_FTRUNCATE = 55,
	OP_BIND = 56, OP_LISTEN = 57, OP_RECV_ZC = 58, OP_READV_FIXED = 60, OP_WRITEV_FIXED = 61,
};

// Gives ALL_IO where the kind of work depends on the file.
static __always_inline __u32 work_of(enum opcode opcode)
{
	switch (opcode) {
	case OP_READ: case OP_READV: case OP_READ_FIXED: case OP_READV_FIXED: case OP_READ_MULTISHOT:
	case OP_WRITE: case OP_WRITEV: case OP_WRITE_FIXED: case OP_WRITEV_FIXED: case OP_SPLICE:
		return ALL_IO;
	case OP_SEND: case OP_SENDMSG: case OP_SEND_ZC: case OP_SENDMSG_ZC:
	case OP_RECV: case OP_RECVMSG: case OP_RECV_ZC:
		return SOCKET_IO;
	case OP_TEE:
		return PIPE_IO;
	case OP_FSYNC: case OP_SYNC_FILE_RANGE:
		return SYNC;
	case OP_OPENAT: case OP_OPENAT2:
		return OPEN;
	case OP_RENAMEAT: case OP_UNLINKAT: case OP_MKDIRAT: case OP_SYMLINKAT: case OP_LINKAT:
	case OP_FSETXATTR: case OP_SETXATTR: case OP_FTRUNCATE: case OP_FALLOCATE:
		return FILE_CHANGE;
	case OP_CONNECT:
		return CONNECT;
	case OP_ACCEPT:
		return ACCEPT;
	case OP_BIND: case OP_LISTEN:
		return BIND;
	}
	return 0;
}

// A file that is not known may be of any type.
static __always_inline __u32 io_on(struct file___tg *file)
{
	if (!file)
		return ALL_IO;

	enum tg_file_type type = tg_type_of(file);

	if (type == TG_FILE_TYPE_FILE || type == TG_FILE_TYPE_BLOCK)
		return FILE_IO;
	return type == TG_FILE_TYPE_SOCKET ? SOCKET_IO : PIPE_IO;
}

// The file is looked up only later, so this goes by the descriptor. A registered file has none.
static __always_inline struct file___tg *file_asked_for(struct io_kiocb *request)
{
	if (!bpf_core_type_exists(struct io_cmd_data) || BPF_CORE_READ_BITFIELD_PROBED(request, flags) & IOSQE_FIXED_FILE)
		return NULL;
	return tg_file_of(BPF_CORE_READ(request, cqe.fd));
}

// A splice has a second file, which is not looked at.
static __always_inline void note(struct task_struct___tg *task, enum opcode opcode, struct file___tg *file)
{
	__u32 work = work_of(opcode);
	struct use use = { .work = ANY | (work == ALL_IO && opcode != OP_SPLICE ? io_on(file) : work) };
	__u8 yes = 1;

	use.cgroup_id = tg_cgroup_id(task);
	// Unlike an update, a lookup takes no lock.
	if (!bpf_map_lookup_elem(&uses, &use))
		bpf_map_update_elem(&uses, &use, &yes, BPF_NOEXIST);
}

// The current task is the ring's user, or with SQPOLL a kernel-made thread of the same process.
static __always_inline int on_submission(struct io_kiocb *request)
{
	enum opcode opcode = BPF_CORE_READ(request, opcode);

	if (tg_selected())
		note(tg_current_task(), opcode, file_asked_for(request));
	return 0;
}

SEC("raw_tp/io_uring_submit_req")
int submitted(struct bpf_raw_tracepoint_args *context)
{
	return on_submission((void *)context->args[0]);
}

// This is the tracepoint's name before Linux 6.4.
SEC("raw_tp/io_uring_submit_sqe")
int submitted_sqe(struct bpf_raw_tracepoint_args *context)
{
	__u64 first = context->args[0], second = context->args[1];

	return on_submission((void *)(bpf_core_type_exists(struct io_cmd_data) ? first : second));
}

// A multishot request, such as a server's accept, may have been submitted once, long before the trace. This
// hook runs whenever its file becomes ready, in the context of whoever made it so.
SEC("tp_btf/io_uring_task_add")
int BPF_PROG(woken, struct io_kiocb *request)
{
	if (!bpf_core_type_exists(struct io_cmd_data))
		return 0;

	struct task_struct___tg *task = bpf_core_field_exists(request->tctx) ? request->tctx->task : request->task;

	if (tg_verdict_on(task) != TG_UNSELECTED)
		note(task, request->opcode, BPF_CORE_READ(request, file));
	return 0;
}
