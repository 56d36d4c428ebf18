"""Sends OpenSSL's hellos in many ways, each on a connection of its own, for tests."""
import os, random, select, ssl, struct
from socket import *

SERVER = ("::1", 443)
MPTCP = 262
listener = create_server(SERVER, family=AF_INET6, backlog=128)
# The server accepts only when it must, and reads only to make room.
clients = []


def hello(name):
    context, sent = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.MemoryBIO()
    context.check_hostname = False
    try:
        context.wrap_bio(ssl.MemoryBIO(), sent, server_hostname=name).do_handshake()
    except ssl.SSLWantReadError:
        return sent.read()


def records(handshake, size=16384):
    parts = [handshake[start : start + size] for start in range(0, len(handshake), size)]
    return b"".join(struct.pack("!BHH", 22, 0x301, len(it)) + it for it in parts)


def handmade(*extensions):
    """Without any extensions, the hello ends early, as TLS 1.2 allows."""
    listed = b"".join(struct.pack("!HH", kind, len(data)) + data for kind, data in extensions)
    body = b"\3\3" + bytes(33) + b"\0\2\x13\1\1\0" + (listed and struct.pack("!H", len(listed)) + listed)
    return b"\1" + len(body).to_bytes(3, "big") + body


def named(name):
    return 0, struct.pack("!HBH", len(name) + 3, 0, len(name)) + name


def connect(protocol=0):
    clients.append(socket(AF_INET6, SOCK_STREAM, protocol))
    clients[-1].connect(SERVER)
    return clients[-1]


def send(*pieces):
    client = connect()
    for piece in pieces:
        client.sendall(piece)
    return client


def calls():
    client, server = connect(), listener.accept()[0]
    client.setsockopt(SOL_SOCKET, SO_SNDBUF, 4096)
    data = bytes(300000) + records(handmade((21, bytes(60000)), named(b"short-write")))
    for rest in data[:300000], data[300000:]:
        while rest:
            try:
                rest = rest[client.send(rest, MSG_DONTWAIT) :]
            except BlockingIOError:
                if select.select([server], [client], [])[0]:
                    server.recv(1 << 20)

    data = hello("vector")
    os.writev(connect().fileno(), [b"", data[:1], data[1:5], b"", data[5:100], data[100:]])
    data = hello("message")
    connect().sendmsg([data[:60], data[60:], b"more"])
    data = hello("batch")
    sendmmsg(connect(), [data[:3], data[3:]])
    send(*[bytes([byte]) for byte in hello("bytewise")])
    connect(MPTCP).send(hello("multipath"))
    socket(AF_INET6).sendto(hello("fast-open"), MSG_FASTOPEN, SERVER)


def shapes():
    send(hello(".".join(["a" * 62] * 4)))
    send(hello(None))
    send(records(handmade()))
    send(records(hello("tiny-records")[5:], 1))
    send(records(handmade(*[(0x0A0A + n, b"\0" * n) for n in range(200)], named(b"late"))))
    send(records(handmade(named(b"odd\0\xc3\xa9"))))
    change_cipher_spec = b"\x14\3\3\0\1\1"
    send(hello("retried"), change_cipher_spec + hello("retried"), hello("retried"))


def after_plain_text():
    send(b"EHLO shop\r\n", b"STARTTLS\r\n", hello("starttls"))
    send(struct.pack("!II", 8, 80877103) + hello("postgresql"))
    send(b"CONNECT shop:443 HTTP/1.1\r\nCookie: " + b"x" * 1500 + b"\r\n\r\n" + hello("tunnel"))
    send(b"PROXY TCP4 10.0.0.1 10.0.0.2 1 2\r\n" + hello("proxy-1"))
    # The addresses and the port are made of the byte that begins a hello.
    connect(MPTCP).sendmsg([b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c" + b"\x16" * 12, hello("proxy-2")])
    send(b"\x16", hello("after-false-start"))


def random_splits():
    dice = random.Random(1)
    for number in range(60):
        extensions = [(kind, dice.randbytes(dice.randrange(600))) for kind in range(1, 9)] + [named(b"%d" % number)]
        dice.shuffle(extensions)
        data = records(handmade(*extensions), dice.choice([3, 64, 512, 16384]))
        cuts = sorted(dice.choices(range(len(data)), k=12))
        pieces = [data[start:end] for start, end in zip([0, *cuts], [*cuts, None])]
        client = connect()
        for start in range(0, len(pieces), 3):
            client.sendmsg(pieces[start : start + 3])


def no_hellos():
    send(b"POST / HTTP/1.1\r\n\r\n" + hello("body"))
    send(b"\x16\3\3\0\x28\1" + b"\xff" * 39)
    send(b"\x16\3").close()
    os.write(os.open("file", os.O_WRONLY | os.O_CREAT), hello("file"))


def undecodable():
    send(hello("cut.example").split(b".example")[0]).close()
    send(records(handmade(named(b"a" * 256))))
    send(records(handmade(named(b"interrupted"))[:50]), b"\x15\3\3\0\2\2\x28", hello("after-alert"))
    send(hello("cut-after-name")[:-10]).close()
