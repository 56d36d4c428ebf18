"""sendmmsg and recvmmsg, which Python lacks."""
import ctypes, struct

libc = ctypes.CDLL(None, use_errno=True)


def call_with_batch(function, sock, buffers, addresses, *more):
    """Returns how many bytes each message moved."""
    pointer = lambda memory: ctypes.addressof(memory) if memory else 0
    vectors = [ctypes.create_string_buffer(struct.pack("PN", pointer(it), len(it))) for it in buffers]
    entries = [
        struct.pack("PIPNPNi4xI4x", pointer(address), len(address or b""), pointer(vector), 1, 0, 0, 0, 0)
        for vector, address in zip(vectors, addresses)
    ]
    batch = ctypes.create_string_buffer(b"".join(entries))
    count = function(sock.fileno(), batch, len(buffers), 0, *more)
    return [struct.unpack_from("I", batch, 64 * index + 56)[0] for index in range(count)]


def sendmmsg(sock, messages, addresses=None):
    """Each address is the bytes of a struct sockaddr."""
    copy = lambda data: data and ctypes.create_string_buffer(data, len(data))
    addresses = addresses or [None] * len(messages)
    return call_with_batch(libc.sendmmsg, sock, [*map(copy, messages)], [*map(copy, addresses)])


def recvmmsg(sock, count):
    buffers = [ctypes.create_string_buffer(512) for _ in range(count)]
    return call_with_batch(libc.recvmmsg, sock, buffers, [ctypes.create_string_buffer(28) for _ in buffers], None)
