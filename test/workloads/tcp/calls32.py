"""Makes socket calls as a 32-bit x86 program does, both directly and through socketcall."""
import ctypes, mmap
from common import *

MAP_32BIT, SOCKETCALL = 0x40, 102
memory = mmap.mmap(-1, 4096, mmap.MAP_PRIVATE | MAP_32BIT, mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC)
base = ctypes.addressof(ctypes.c_char.from_buffer(memory))


def call(number, *arguments):
    """push rbx; mov each of eax, ebx, ecx, edx and esi; int 0x80; pop rbx; ret"""
    moves = zip(b"\xb8\xbb\xb9\xba\xbe", [number, *arguments, 0, 0, 0])
    memory[:30] = b"\x53" + b"".join(struct.pack("<BI", *move) for move in moves) + b"\xcd\x80\x5b\xc3"
    return ctypes.CFUNCTYPE(ctypes.c_int)(base)()


def through_socketcall(number, *arguments):
    struct.pack_into("4I", memory, 200, *[*arguments, 0, 0, 0][:4])
    return call(SOCKETCALL, {361: 2, 362: 3, 364: 18}[number], base + 200)


def address(host, port):
    memory[100:108] = struct.pack("H", AF_INET) + struct.pack("!H", port) + inet_aton(host)
    return base + 100, 16


for port, make in (2000, call), (2001, through_socketcall):
    with socket() as listener, socket() as client:
        assert make(361, listener.fileno(), *address(HERE, port)) == 0
        listener.listen()
        assert make(362, client.fileno(), *address("192.0.2.1", port)) == -errno.ENETUNREACH
        assert make(362, client.fileno(), *address(HERE, port)) == 0
        assert make(364, listener.fileno()) > 0
