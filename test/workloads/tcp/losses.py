"""Has segments of every kind sent again, each kind from a port of its own. Start a trace once it is ready.

It prints the kernel's own counts, as: LOCAL-PORT SEGMENTS BYTES.
"""
from common import *


def counts_of(end):
    """tcpi_total_retrans and tcpi_bytes_retrans. An MPTCP socket gives those of its first subflow."""
    return struct.unpack_from("100xI104xQ", end.getsockopt(TCP, TCP_INFO, 256))


def unacknowledged(end):
    return struct.unpack_from("24xI", end.getsockopt(TCP, TCP_INFO, 32))[0]


def resent_handshakes():
    with open("/proc/net/netstat") as table: names, values = table.readline().split(), table.readline().split()
    return int(values[names.index("TCPSynRetrans")])


def sender_on(port, protocol):
    sender = socket(AF_INET, SOCK_STREAM, protocol)
    sender.bind((HERE, port))
    return sender


def pair(port, protocol):
    with listen_on(port + 100) as listener:
        sender = sender_on(port, protocol)
        sender.connect(listener.getsockname())
        return sender, listener.accept()[0]


def lose(sender, receiver, send):
    deafen(receiver); send(sender)
    wait(lambda: counts_of(sender)[0] >= 2)
    receiver.setsockopt(SOL_SOCKET, SO_DETACH_FILTER, 0)
    wait(lambda: not unacknowledged(sender))
    say(sender.getsockname()[1], *counts_of(sender))


def lose_answer():
    client = sender_on(2004, TCP)
    deafen(client); client.setblocking(False); client.connect_ex((HERE, 2005))
    wait(lambda: resent_handshakes() > counts_of(client)[0] > 0)
    client.setsockopt(SOL_SOCKET, SO_DETACH_FILTER, 0)
    with listener.accept()[0]:
        say(2004, *counts_of(client))
        say(2005, resent_handshakes() - counts_of(client)[0], 0)


ip("link set lo mtu 1500")
# These are older than the trace, and nothing reads from them or writes to them during it.
older = [pair(2000, TCP), pair(2001, MPTCP)]
listener = listen_on(2005, MPTCP, "::")
say("ready"); input()

newer = [pair(2002, TCP), pair(2003, MPTCP)]
together([
    *(lambda ends=ends: lose(*ends, lambda end: end.shutdown(SHUT_WR)) for ends in older),
    *(lambda ends=ends: lose(*ends, lambda end: end.send(bytes(9000))) for ends in newer),
    lose_answer,
])
say("done"); input()
