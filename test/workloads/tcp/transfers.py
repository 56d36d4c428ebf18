"""Moves data by every call and flag, over TCP and MPTCP, each way on a port of its own.

It prints what the calls returned for each end, as: LOCAL-PORT PEER-PORT SENT RECEIVED.
With the argument `syscalls` it leaves out of that what io_uring moved.
"""
import ctypes, tempfile
from common import *

sys.path.append(os.path.dirname(sys.path[0]))
import io_uring

SO_TIMESTAMPING, SO_ZEROCOPY, MSG_ZEROCOPY, TCP_ZEROCOPY_RECEIVE = 37, 60, 0x4000000, 35
libc = ctypes.CDLL(None)


def file_of(size):
    file = tempfile.TemporaryFile(buffering=0)
    file.write(bytes(size))
    return file


def batch(call, end, sizes, flags):
    """Runs sendmmsg or recvmmsg, and adds up the messages' lengths."""
    data = ctypes.create_string_buffer(max(sizes))
    vectors = [ctypes.create_string_buffer(struct.pack("PN", ctypes.addressof(data), size)) for size in sizes]
    messages = ctypes.create_string_buffer(b"".join(struct.pack("16xPN32x", ctypes.addressof(it), 1) for it in vectors))
    count = call(end.fileno(), messages, len(sizes), flags, None)
    assert count == len(sizes)
    return sum(struct.unpack_from("56xI", messages, 64 * index)[0] for index in range(count))


def vectors(sender, receiver):
    return os.writev(sender.fileno(), [bytes(10), bytes(20)]), os.readv(receiver.fileno(), [bytearray(5), bytearray(99)])


def batches(sender, receiver):
    sent = batch(libc.sendmmsg, sender, [10, 200, 3000], 0)
    batch(libc.recvmmsg, receiver, [5, 5], MSG_PEEK)
    return sent, batch(libc.recvmmsg, receiver, [3000, 210], MSG_WAITALL)


def peeks(sender, receiver):
    sent = sender.send(bytes(11))
    receiver.recv(99, MSG_PEEK); receiver.recvmsg(99, 0, MSG_PEEK)
    return sent, len(receiver.recv(99))


def discards(sender, receiver):
    return sender.send(bytes(500)), receiver.recv_into(bytearray(400), 400, MSG_TRUNC)


def splices(sender, receiver):
    out, into = os.pipe()
    os.write(into, bytes(700))
    with file_of(9000) as file: sent = os.sendfile(sender.fileno(), file.fileno(), 0, 9000)
    return sent + os.splice(out, sender.fileno(), 700), os.splice(receiver.fileno(), into, 9700)


def closed_while_reading(sender, receiver):
    """The descriptor is gone by the time that the read returns."""
    fd, received = os.dup(receiver.fileno()), []
    reader = threading.Thread(target=lambda: received.append(len(os.read(fd, 99))))
    reader.start()
    wait(lambda: open(f"/proc/self/task/{reader.native_id}/syscall").read().split()[1:2] == [hex(fd)])
    os.close(fd)
    sent = sender.send(bytes(13))
    reader.join()
    return sent, received[0]


def error_queue(sender, receiver):
    """A timestamp of a sent packet comes with a copy of the packet."""
    sender.setsockopt(SOL_SOCKET, SO_TIMESTAMPING, 0x12)
    sent, received = sender.send(bytes(300)), len(receiver.recv(999))
    assert len(sender.recvmsg(999, 999, MSG_ERRQUEUE)[0]) > 300
    return sent, received


def zero_copy(sender, receiver):
    sender.setsockopt(SOL_SOCKET, SO_ZEROCOPY, 1)
    sent = sender.send(bytes(900), MSG_ZEROCOPY)
    select.select([receiver], [], [])
    # So little data is copied to the spare buffer, and not mapped.
    spare = ctypes.create_string_buffer(999)
    request = ctypes.create_string_buffer(struct.pack("Q16xQi", 0, ctypes.addressof(spare), 999), 64)
    assert libc.getsockopt(receiver.fileno(), TCP, TCP_ZEROCOPY_RECEIVE, request, ctypes.byref(ctypes.c_int(64))) == 0
    return sent, sum(struct.unpack_from("8xI20xi", request))


def ring(sender, receiver):
    ring = io_uring.Ring()
    sent = ring.run(io_uring.SEND, sender.fileno(), bytes(40)) + ring.run(io_uring.WRITE, sender.fileno(), bytes(2))
    return sent, ring.run(io_uring.RECV, receiver.fileno(), bytes(30)) + ring.run(io_uring.READ, receiver.fileno(), bytes(99))


either = [vectors, batches, peeks, discards, splices, closed_while_reading, ring]
ways = [(way, protocol) for way in either for protocol in (TCP, MPTCP)] + [(error_queue, TCP), (zero_copy, TCP)]
add_subflows()
for port, (way, protocol) in enumerate(ways, 2000):
    with listen_on(port, protocol) as listener, socket(AF_INET, SOCK_STREAM, protocol) as client:
        client.connect((HERE, port))
        server, (_, client_port) = listener.accept()
        with server: sent, received = way(client, server)
    assert sent and received, way
    if way is ring and "syscalls" in sys.argv: continue
    say(client_port, port, sent, 0)
    say(port, client_port, 0, received)

# A raw socket is no connection, whatever its protocol.
socket(AF_INET, SOCK_RAW, TCP).sendto(bytes(20), (HERE, 0))
