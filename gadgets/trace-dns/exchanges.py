"""Plays both ends of DNS exchanges in one thread, so that their order is fixed, for tests."""
import mmap, os, random, select, struct, threading
from socket import *

FIRST, SECOND, CLOSED = [(f"127.0.0.{n}", 53) for n in (2, 3, 4)]
MPTCP = 262


def query(name, id=1, type=1, flags=0x100):
    labels = name if isinstance(name, list) else name.encode().split(b".")
    question = b"".join(bytes([len(it)]) + it for it in labels) + struct.pack("!BHH", 0, type, 1)
    return struct.pack("!6H", id, flags, 1, 0, 0, 0) + question


def answer(asked, rcode=0, records=1):
    """The records' names are in turn a pointer, and a label before a pointer. EDNS comes last."""
    owners = [b"\xc0\x0c", b"\4edge\xc0\x0c"]
    body = b"".join(owners[n % 2] + struct.pack("!HHIHI", 1, 1, 60, 4, n) for n in range(records))
    edns = struct.pack("!BHHB3xH", 0, 41, 1232, rcode >> 4, 0)
    return asked[:2] + struct.pack("!5H", 0x8180 | rcode & 15, 1, records, 0, 1) + asked[12:] + body + edns


def framed(*messages):
    return b"".join(struct.pack("!H", len(it)) + it for it in messages)


def udp(server=None, family=AF_INET):
    client = socket(family, SOCK_DGRAM)
    client.connect(server) if server else client.bind(("", 0))
    return client


def udp_server(address):
    server = socket(AF_INET, SOCK_DGRAM)
    server.bind(address)
    return server


def reply(server, *args):
    asked, client = server.recvfrom(512)
    server.sendto(answer(asked, *args), client)


def tcp(protocol=0):
    client = socket(AF_INET, SOCK_STREAM, protocol)
    client.connect(FIRST)
    return client, listener.accept()[0]


def deliver(server, client, data):
    server.sendall(data)
    client.recv(len(data), MSG_WAITALL)


first, second = udp_server(FIRST), udp_server(SECOND)
listener = socket(AF_INET, SOCK_STREAM, MPTCP)
listener.bind(FIRST)
listener.listen()


def matching():
    client = udp()
    for server in FIRST, SECOND:
        client.sendto(query("parallel"), server)
    first.recv(512)
    asked, address = second.recvfrom(512)
    for _ in "answer", "duplicate":
        second.sendto(answer(asked), address)
        client.recvfrom(512)
    client.sendto(query("parallel"), SECOND)
    second.recv(512)

    client = udp()
    for server, address, rcode in (first, FIRST, 2), (second, SECOND, 0):
        client.sendto(query("failover"), address)
        reply(server, rcode)
        client.recv(512)

    client = udp(FIRST)
    address = client.getsockname()
    for type in 1, 28:
        client.send(query("same-id", type=type))
        first.recv(512)
    for message in answer(query("stray"), 5), answer(query("same-id", type=28), 3, 0), answer(query("same-id")):
        first.sendto(message, address)
        client.recv(512)

    client.send(query("MiXed"))
    first.sendto(answer(first.recv(512).lower()), address)
    client.recv(512)

    client.send(query("no-question"))
    first.sendto(first.recv(512)[:2] + struct.pack("!5H", 0x8181, 0, 0, 0, 0), address)
    client.recv(512)

    client.send(query("closed"))
    first.recv(512)
    client.close()
    client = udp(FIRST)
    client.send(query("closed"))
    reply(first)
    client.recv(512)

    client = udp()
    client.sendto(query("other-address"), FIRST)
    asked, address = first.recvfrom(512)
    second.sendto(answer(asked), address)
    client.recvfrom(512)


def datagram_calls():
    client = udp(FIRST)
    sendmmsg(client, [query("batch", id) for id in range(20)])
    for _ in range(20):
        reply(first)
    recvmmsg(client, 20)

    asked = query("vector")
    client.sendmsg([asked[:5], b"", asked[5:14], asked[14:]])
    reply(first, 23, 3)
    client.recv(12, MSG_PEEK)
    reader = threading.Thread(target=os.readv, args=[client.fileno(), [bytearray(7), bytearray(30), bytearray(500)]])
    reader.start()
    reader.join()

    with open("query", "wb") as file:
        file.write(query("untouched-page"))
    with open("query") as file:
        client.send(mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ))
    reply(first)
    client.recv(512)

    client = udp(family=AF_INET6)
    client.sendto(query([b"a.b", b"c\\\0d"], type=65280), ("::ffff:127.0.0.2", 53))
    reply(first)
    client.recvmsg(512)
    client.sendto(query("update", flags=0x2800), ("::ffff:127.0.0.2", 53))
    first.recv(512)


def failures():
    client = udp(CLOSED)
    client.send(query("refused"))
    select.select([client], [], [])
    try:
        udp().sendto(query("broadcast"), ("127.255.255.255", 53))
    except OSError:
        pass

    # The second message fails, as its address is too short, so the third is not tried.
    address = struct.pack("H", AF_INET) + struct.pack("!H4B8x", 53, 127, 0, 0, 2)
    client = udp()
    sendmmsg(client, [query("part-of-batch", id) for id in range(3)], [address, address[:8], address])
    reply(first)
    client.recv(512)

    client, server = tcp()
    client.send(framed(query("reset")))
    select.select([server], [], [])
    server.close()
    select.select([client], [], [])


def streams():
    for protocol, name in (0, "joined"), (MPTCP, "multipath"):
        client, server = tcp(protocol)
        asked = [query(name, id) for id in range(3)]
        client.send(framed(*asked))
        deliver(server, client, framed(*[answer(asked[id], 0, id) for id in (2, 0, 1)]))

    client, server = tcp()
    for byte in framed(query("bytewise")):
        client.send(bytes([byte]))
    data = framed(answer(query("bytewise"), 16, 2))
    server.sendall(data)
    for _ in data:
        client.recv(5, MSG_PEEK)
        client.recv(1)

    client.send(framed(query("large")))
    data = framed(answer(query("large"), 23, 3000))
    for start in range(0, len(data), 999):
        deliver(server, client, data[start : start + 999])

    client.send(framed(query("half-answered")))
    deliver(server, client, framed(answer(query("half-answered")))[:-1])

    client = socket()
    client.sendto(framed(query("fast-open")), MSG_FASTOPEN, FIRST)
    deliver(listener.accept()[0], client, framed(answer(query("fast-open"))))

    # These are padded, so that they overfill the socket and most calls send only a part, or nothing.
    client, server = tcp()
    client.setsockopt(SOL_SOCKET, SO_SNDBUF, 4096)
    asked = [query("short-write", id) for id in range(10)]
    data = framed(*[it + bytes(60000) for it in asked])
    while data:
        try:
            data = data[client.send(data, MSG_DONTWAIT) :]
        except BlockingIOError:
            if select.select([server], [client], [])[0]:
                server.recv(1 << 20)
    deliver(server, client, framed(*map(answer, asked)))


def random_splits():
    """Each query's name says how many records its answer has."""
    dice = random.Random(1)
    sizes = lambda: [dice.choice([0, 1, 2, 3, 11, 50, 400]) for _ in range(dice.randint(1, 4))]
    client, server = tcp()
    asked = [query(f"{id % 7}.split", id) for id in range(200)]
    data = framed(*asked)
    while data:
        pieces = []
        for size in sizes():
            pieces.append(data[:size])
            data = data[size:]
        client.sendmsg(pieces)
    data = framed(*[answer(it, 23, id % 7) for id, it in enumerate(asked)])
    server.sendall(data)
    left = len(data)
    while left:
        left -= os.readv(client.fileno(), [bytearray(size) for size in sizes()])


def undecodable():
    client = udp(FIRST)
    for message in b"short", query("cut")[:-1], query([b"a" * 64]), query([b"a" * 63] * 4):
        client.send(message)
    client, server = tcp()
    client.send(framed(query("before"), query([b"a" * 64], 2), answer(query("wrong-way")), query("after", 3)))
    # This is what a trace sees if it begins between a length and its message.
    client.send(query("no-length", 0x7000))
    client.send(framed(query("in-step-again", 4)))
