// Moves or flushes a few bytes with every system call that can. It uses no C library, so that it also builds as a
// 32-bit program. The descriptors below must be open already; test/support/transfers.ts sees to that.
#include <asm/unistd.h>
#include <linux/aio_abi.h>

enum { FILE_A = 10, FILE_B, PIPE_OUT, PIPE_IN, COPY_OUT, COPY_IN, SENDER, RECEIVER, CLOSED = 99 };
enum { MSG_PEEK = 2, MSG_TRUNC = 0x20, MSG_DONTWAIT = 0x40, MSG_ERRQUEUE = 0x2000, MS_ASYNC = 1, MS_SYNC = 4 };

struct vector {
	const void *start;
	long length;
};

struct message {
	long name[2];
	struct vector *vector;
	long count, control[2], flags, moved;
};

#define CALL(name, ...) call(__NR_##name, (long[6]){ __VA_ARGS__ })
#define AT(pointer) ((long)(pointer))
#define PARTS(first, second) ((struct vector[]){ { first, sizeof(first) - 1 }, { 0, 0 }, { second, sizeof(second) - 1 } })
#define MESSAGE(parts) { .vector = parts, .count = 3 }

static long call(long number, long *a)
{
#if defined(__i386__)
	asm volatile("push %%ebp; mov 20(%%edi), %%ebp; mov 16(%%edi), %%edi; int $0x80; pop %%ebp"
		     : "+a"(number), "+D"(a) : "b"(a[0]), "c"(a[1]), "d"(a[2]), "S"(a[3]) : "memory");
	return number;
#else
	long syscall(long, ...);

	return syscall(number, a[0], a[1], a[2], a[3], a[4], a[5]);
#endif
}

static char room[4][100];
static struct vector rooms[2][3] = { { { room[0], 1 }, { 0, 0 }, { room[1], 99 } }, { { room[2], 2 }, { 0, 0 }, { room[3], 99 } } };

static void use_files(void)
{
	static struct vector letters[100];

	for (int i = 0; i < 100; i++)
		letters[i] = (struct vector){ "z", i >= 98 };
	CALL(write, FILE_A, AT("write"), 5);
	CALL(pwrite64, FILE_A, AT("W"), 1);
	CALL(writev, FILE_A, AT(letters), 100);
	CALL(pwritev, FILE_A, AT(PARTS("W", "R")), 3);
	CALL(pwritev2, FILE_A, AT(PARTS("WR", "I")), 3);
	CALL(lseek, FILE_A);
	CALL(read, FILE_A, AT(room), 2);
	CALL(readv, FILE_A, AT(rooms[0]), 3);
	CALL(pread64, FILE_A, AT(room), 3);
	CALL(preadv, FILE_A, AT(rooms[0]), 1);
	CALL(preadv2, FILE_A, AT(rooms[0]), 3);
	CALL(read, FILE_A, AT(room), 9);
	CALL(read, CLOSED, AT(room), 9);
}

static void copy(void)
{
	CALL(lseek, FILE_A);
	CALL(sendfile, FILE_B, FILE_A, 0, 1);
	CALL(copy_file_range, FILE_A, 0, FILE_B, 0, 2);
	CALL(splice, FILE_A, 0, PIPE_IN, 0, 3);
	CALL(tee, PIPE_OUT, COPY_IN, 9);
	CALL(splice, PIPE_OUT, 0, FILE_B, 0, 9);
	CALL(vmsplice, COPY_IN, AT(PARTS("v", "m")), 3);
	CALL(vmsplice, COPY_OUT, AT(rooms[0]), 3);
}

static void use_sockets(void)
{
	struct message sent[] = { MESSAGE(PARTS("fir", "st")), MESSAGE(PARTS("sec", "ond")) };
	struct message received[] = { MESSAGE(rooms[0]), MESSAGE(rooms[1]) };

	CALL(sendto, SENDER, AT("datagram"), 8);
	CALL(recvfrom, RECEIVER, AT(room), 99, MSG_PEEK);
	CALL(recvmsg, RECEIVER, AT(received), MSG_PEEK);
	CALL(recvfrom, RECEIVER, AT(room), 4, MSG_TRUNC);
	CALL(sendmsg, SENDER, AT(sent));
	CALL(recvmsg, RECEIVER, AT(received), MSG_ERRQUEUE);
	CALL(sendmmsg, SENDER, AT(sent), 2);
	CALL(recvmmsg, RECEIVER, AT(received), 1, MSG_PEEK);
	CALL(recvmmsg, RECEIVER, AT(received), 2);
	CALL(recvmmsg, RECEIVER, AT(received), 2, MSG_DONTWAIT);
#if defined(__i386__)
	enum { SEND = 9, RECV, SENDTO, RECVFROM, SENDMSG = 16, RECVMSG, RECVMMSG = 19, SENDMMSG };
#define SOCKETCALL(name, ...) CALL(socketcall, name, AT(((long[6]){ __VA_ARGS__ })))
	SOCKETCALL(SEND, SENDER, AT("send"), 4);
	SOCKETCALL(RECV, RECEIVER, AT(room), 99, MSG_PEEK);
	SOCKETCALL(RECVFROM, RECEIVER, AT(room), 99);
	SOCKETCALL(SENDTO, SENDER, AT("to"), 2);
	SOCKETCALL(RECVMSG, RECEIVER, AT(received));
	SOCKETCALL(SENDMSG, SENDER, AT(sent));
	SOCKETCALL(SENDMMSG, SENDER, AT(sent + 1), 1);
	SOCKETCALL(RECVMMSG, RECEIVER, AT(received), 1);
	CALL(recvmmsg_time64, RECEIVER, AT(received), 1);
	CALL(sendfile64, COPY_IN, FILE_A, 0, 1);
#endif
}

static void flush(void)
{
#if defined(__i386__)
	long mapping = CALL(mmap2, 0, 4096, 3, 1, FILE_B);
	CALL(fallocate, FILE_B, 0, 0, 0, 6);
#else
	long mapping = CALL(mmap, 0, 4096, 3, 1, FILE_B);
	CALL(fallocate, FILE_B, 0, 0, 6);
#endif
	CALL(fsync, FILE_B);
	CALL(fdatasync, FILE_B);
	CALL(sync_file_range, FILE_B);
	CALL(syncfs, FILE_B);
	CALL(msync, mapping, 4096, MS_ASYNC);
	CALL(msync, mapping, 4096, MS_SYNC);
}

static void use_aio(void)
{
#define REQUEST(opcode, fd, buffer, length) \
	(&(struct iocb){ .aio_lio_opcode = IOCB_CMD_##opcode, .aio_fildes = fd, .aio_buf = (unsigned long)buffer, .aio_nbytes = length })
	struct iocb *requests[] = { REQUEST(PWRITE, FILE_B, "aio", 3), REQUEST(PREAD, FILE_B, room[2], 99),
				    REQUEST(PWRITEV, FILE_B, PARTS("A", "I"), 3), REQUEST(PREADV, FILE_B, rooms[0], 3),
				    REQUEST(PREAD, CLOSED, room, 1) };
	struct io_event events[4];
	aio_context_t context = 0;

	CALL(io_setup, 8, AT(&context));
	CALL(io_submit, context, 5, AT(requests));
	CALL(io_getevents, context, 1, 1, AT(events));
	CALL(io_pgetevents, context, 3, 3, AT(events));
	CALL(io_submit, context, 1, AT(requests + 4));
}

int main(void)
{
	use_files();
	copy();
	use_sockets();
	flush();
	use_aio();
	return CALL(exit_group, 0);
}
