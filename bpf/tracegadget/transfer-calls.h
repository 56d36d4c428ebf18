// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Sorts the system calls that move or flush data by the shape of their arguments, for transfers.h.
#pragma once

#include "syscall.h"

// The comments give the arguments that matter, by their places.
enum tg_call_shape {
	TG_CALL_OTHER,
	TG_CALL_READ, // fd, buffer, length
	TG_CALL_WRITE,
	TG_CALL_RECV, // fd, buffer, length, flags
	TG_CALL_READV, // fd, vector, count
	TG_CALL_WRITEV,
	TG_CALL_VMSPLICE,
	TG_CALL_RECVMSG, // fd, message, flags
	TG_CALL_SENDMSG,
	TG_CALL_RECVMMSG, // fd, messages, count, flags
	TG_CALL_SENDMMSG,
	TG_CALL_SENDFILE, // to, from
	TG_CALL_SPLICE, // from, _, to
	TG_CALL_TEE, // from, to
	TG_CALL_SYNC, // fd
	TG_CALL_ALLOCATE,
	TG_CALL_AIO_SUBMIT, // context, count, requests
	TG_CALL_AIO_COLLECT, // context, _, _, events
	// tg_read_call turns these two into another shape.
	TG_CALL_IOCTL,
	TG_CALL_SOCKETCALL,
	TG_CALL_CLONE, // to, _, from
	TG_CALL_CLONE_RANGE, // to, _, from, range
};

struct tg_call {
	__u64 args[4];
	enum tg_call_shape shape;
	__u32 is_32bit;
};

// For dispatch.h: the calls that have a shape.
#define TG_TRANSFER_CALLS                                                                                      \
	" read pread64 write pwrite64 sendto recvfrom readv preadv preadv2 writev pwritev pwritev2 vmsplice"   \
	" recvmsg sendmsg recvmmsg sendmmsg sendfile splice copy_file_range tee fsync fdatasync"               \
	" sync_file_range arm_sync_file_range syncfs fallocate io_submit io_getevents io_pgetevents ioctl"     \
	" sendfile64 io_pgetevents_time64 recvmmsg_time64 socketcall send recv "

static __always_inline enum tg_call_shape tg_shape_of_native(int number)
{
	switch (number) {
	case __NR_read: case __NR_pread64: return TG_CALL_READ;
	case __NR_write: case __NR_pwrite64: case __NR_sendto: return TG_CALL_WRITE;
	case __NR_recvfrom: return TG_CALL_RECV;
	case __NR_readv: case __NR_preadv: case __NR_preadv2: return TG_CALL_READV;
	case __NR_writev: case __NR_pwritev: case __NR_pwritev2: return TG_CALL_WRITEV;
	case __NR_vmsplice: return TG_CALL_VMSPLICE;
	case __NR_recvmsg: return TG_CALL_RECVMSG;
	case __NR_sendmsg: return TG_CALL_SENDMSG;
	case __NR_recvmmsg: return TG_CALL_RECVMMSG;
	case __NR_sendmmsg: return TG_CALL_SENDMMSG;
	case __NR_sendfile: return TG_CALL_SENDFILE;
	case __NR_splice: case __NR_copy_file_range: return TG_CALL_SPLICE;
	case __NR_tee: return TG_CALL_TEE;
	case __NR_fsync: case __NR_fdatasync: case __NR_sync_file_range: case __NR_syncfs: return TG_CALL_SYNC;
	case __NR_fallocate: return TG_CALL_ALLOCATE;
	case __NR_io_submit: return TG_CALL_AIO_SUBMIT;
	case __NR_io_getevents: case __NR_io_pgetevents: return TG_CALL_AIO_COLLECT;
	case __NR_ioctl: return TG_CALL_IOCTL;
	}
	return TG_CALL_OTHER;
}

// The same calls in the same order, and then those that only 32-bit programs have.
static __always_inline enum tg_call_shape tg_shape_of_32bit(int number)
{
	switch (number) {
	case 3: case 180: return TG_CALL_READ;
	case 4: case 181: case TG_NR32(369, 290): return TG_CALL_WRITE;
	case TG_NR32(371, 292): return TG_CALL_RECV;
	case 145: case TG_NR32(333, 361): case TG_NR32(378, 392): return TG_CALL_READV;
	case 146: case TG_NR32(334, 362): case TG_NR32(379, 393): return TG_CALL_WRITEV;
	case TG_NR32(316, 343): return TG_CALL_VMSPLICE;
	case TG_NR32(372, 297): return TG_CALL_RECVMSG;
	case TG_NR32(370, 296): return TG_CALL_SENDMSG;
	case TG_NR32(337, 365): return TG_CALL_RECVMMSG;
	case TG_NR32(345, 374): return TG_CALL_SENDMMSG;
	case 187: return TG_CALL_SENDFILE;
	case TG_NR32(313, 340): case TG_NR32(377, 391): return TG_CALL_SPLICE;
	case TG_NR32(315, 342): return TG_CALL_TEE;
	case 118: case 148: case TG_NR32(314, 341): case TG_NR32(344, 373): return TG_CALL_SYNC;
	case TG_NR32(324, 352): return TG_CALL_ALLOCATE;
	case TG_NR32(248, 246): return TG_CALL_AIO_SUBMIT;
	case TG_NR32(247, 245): case TG_NR32(385, 399): return TG_CALL_AIO_COLLECT;
	case 54: return TG_CALL_IOCTL;
	case 239: return TG_CALL_SENDFILE; // sendfile64
	case 416: return TG_CALL_AIO_COLLECT; // io_pgetevents_time64
	case 417: return TG_CALL_RECVMMSG; // recvmmsg_time64
#if defined(__TARGET_ARCH_x86)
	case 102: return TG_CALL_SOCKETCALL;
#else
	case 289: return TG_CALL_WRITE; // send
	case 291: return TG_CALL_RECV; // recv
#endif
	}
	return TG_CALL_OTHER;
}

static __always_inline enum tg_call_shape tg_shape_of(struct pt_regs *regs)
{
	int number = tg_syscall_number(regs);

	return tg_syscall_is_32bit() ? tg_shape_of_32bit(number) : tg_shape_of_native(number);
}

// Reads a pointer or a size from the program's memory. Gives 0 if that cannot be read.
static __always_inline __u64 tg_user_word(__u64 array, __u64 index, bool is_32bit)
{
	__u64 word = 0;

	if (is_32bit)
		bpf_probe_read_user(&word, 4, (__u32 *)array + index);
	else
		bpf_probe_read_user(&word, 8, (__u64 *)array + index);
	return word;
}

// socketcall takes the number of a call, from linux/net.h, and the address of that call's arguments.
static __always_inline void tg_unpack_socketcall(struct tg_call *call)
{
	__u64 packed = call->args[1];

	switch (call->args[0]) {
	case 9: case 11: call->shape = TG_CALL_WRITE; break;
	case 10: case 12: call->shape = TG_CALL_RECV; break;
	case 16: call->shape = TG_CALL_SENDMSG; break;
	case 17: call->shape = TG_CALL_RECVMSG; break;
	case 19: call->shape = TG_CALL_RECVMMSG; break;
	case 20: call->shape = TG_CALL_SENDMMSG; break;
	default: call->shape = TG_CALL_OTHER; return;
	}
	for (int i = 0; i < 4; i++)
		call->args[i] = tg_user_word(packed, i, true);
}

// These two requests make a file share another's blocks, which is how cp copies on XFS and Btrfs.
#define TG_FICLONE 0x40049409
#define TG_FICLONERANGE 0x4020940d

static __always_inline void tg_unpack_ioctl(struct tg_call *call)
{
	__u32 request = call->args[1];

	call->shape = request == TG_FICLONE ? TG_CALL_CLONE : TG_CALL_OTHER;
	if (request != TG_FICLONERANGE)
		return;
	call->shape = TG_CALL_CLONE_RANGE;
	call->args[3] = call->args[2];
	// A struct file_clone_range starts with the source's descriptor, in 64 bits.
	call->args[2] = tg_user_word(call->args[3], 0, false);
}

// Unpacks the two calls that stand for many others. This function is global so that the verifier checks it once.
__noinline int tg_unpack_call(struct tg_call *call)
{
	if (call && call->shape == TG_CALL_IOCTL)
		tg_unpack_ioctl(call);
	else if (call && call->shape == TG_CALL_SOCKETCALL)
		tg_unpack_socketcall(call);
	return 0;
}

// Fills in the current call, whose shape tg_shape_of has given. Returns false if it moves no data after all.
static __always_inline bool tg_read_call(struct tg_call *call, struct pt_regs *regs, enum tg_call_shape shape)
{
	__u64 args[6];

	tg_syscall_args(regs, args);
	*call = (struct tg_call){ { args[0], args[1], args[2], args[3] }, shape, tg_syscall_is_32bit() };
	if (shape >= TG_CALL_IOCTL)
		tg_unpack_call(call);
	return call->shape != TG_CALL_OTHER;
}

// Whether the call copies from one descriptor to another inside the kernel.
static __always_inline bool tg_has_two_ends(enum tg_call_shape shape)
{
	return (shape >= TG_CALL_SENDFILE && shape <= TG_CALL_TEE) || shape >= TG_CALL_CLONE;
}

// The call's descriptor. Of two ends, the first is the source.
static __always_inline int tg_descriptor_of(const struct tg_call *call, bool is_second_end)
{
	int first = call->args[0], second = call->args[1], third = call->args[2];

	switch (call->shape) {
	case TG_CALL_SENDFILE: return is_second_end ? first : second;
	case TG_CALL_SPLICE: return is_second_end ? third : first;
	case TG_CALL_TEE: return is_second_end ? second : first;
	case TG_CALL_CLONE: case TG_CALL_CLONE_RANGE: return is_second_end ? first : third;
	default: return first;
	}
}
