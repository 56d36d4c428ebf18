"""A small io_uring client, so that tests need no liburing. The layouts are those of linux/io_uring.h."""
import ctypes, mmap, os, struct, time

NOP, FSYNC, ACCEPT, CONNECT, OPENAT, READ, WRITE, SEND, RECV, MKDIRAT, BIND = 0, 3, 13, 16, 18, 22, 23, 26, 27, 37, 56
SETUP_SQPOLL, ENTER_SQ_WAKEUP, ACCEPT_MULTISHOT = 2, 2, 1
SYS_SETUP, SYS_ENTER, ENTRIES = 425, 426, 8
libc = ctypes.CDLL(None, use_errno=True)


def call(*numbers):
    result = libc.syscall(*map(ctypes.c_long, numbers))
    if result < 0: raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


class Ring:
    def __init__(self, flags=0):
        params = ctypes.create_string_buffer(struct.pack("5I", 0, 0, flags, 0, 600_000), 120)
        self.fd = call(SYS_SETUP, ENTRIES, ctypes.addressof(params))
        self.tail_at, self.array_at = struct.unpack_from("4xI16xI", params, 40)
        self.done_head_at, self.done_tail_at, self.done_at = struct.unpack_from("II12xI", params, 80)
        self.rings = mmap.mmap(self.fd, mmap.PAGESIZE)
        self.entries = mmap.mmap(self.fd, 64 * ENTRIES, offset=0x10000000)
        self.is_polled, self.submitted, self.completed, self.buffers = flags & SETUP_SQPOLL, 0, 0, []

    def submit(self, opcode, fd=-1, data=None, length=None, offset=0, priority=0):
        buffer = data and ctypes.create_string_buffer(data)
        self.buffers.append(buffer)
        address, slot = ctypes.addressof(buffer) if data else 0, self.submitted % ENTRIES
        length = len(data or b"") if length is None else length
        struct.pack_into("BBHiQQI36x", self.entries, 64 * slot, opcode, 0, priority, fd, offset, address, length)
        self.submitted += 1
        words = memoryview(self.rings).cast("I")
        words[self.array_at // 4 + slot], words[self.tail_at // 4] = slot, self.submitted
        call(SYS_ENTER, self.fd, 1, 0, ENTER_SQ_WAKEUP if self.is_polled else 0, 0, 0)

    def result(self):
        words = memoryview(self.rings).cast("I")
        while words[self.done_tail_at // 4] == self.completed: time.sleep(0.001)
        [result] = struct.unpack_from("8xi", self.rings, self.done_at + 16 * (self.completed % (2 * ENTRIES)))
        self.completed += 1
        words[self.done_head_at // 4] = self.completed
        if result < 0: raise OSError(-result, os.strerror(-result))
        return result

    def run(self, *arguments, **options):
        self.submit(*arguments, **options)
        return self.result()
