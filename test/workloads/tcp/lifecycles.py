"""Opens and closes connections in every way, over TCP and MPTCP, each way on a port of its own.

It prints what happened to each end, as: PORT WAY END OPERATION ERROR SENT RECEIVED.
"""
from common import *

TCP_FASTOPEN_CONNECT = 30
ANY_PAIR = [(TCP, TCP), (MPTCP, MPTCP), (MPTCP, TCP), (TCP, MPTCP)]
ANY_CLIENT = [(TCP, TCP), (MPTCP, TCP)]
ONLY_TCP = [(TCP, TCP)]
ways = []


def way(pairs):
    return lambda function: ways.extend((function, *pair) for pair in pairs)


class Case:
    def __init__(self, port, function, client_protocol, server_protocol):
        self.port, self.function, self.address = port, function, (HERE, port)
        self.client_protocol, self.server_protocol = client_protocol, server_protocol

    def run(self):
        self.function(self)

    def note(self, end, operation, error=None, sent=None, received=None):
        name = f"{self.function.__name__}/{self.client_protocol}/{self.server_protocol}"
        say(self.port, name, end, operation, error, sent, received)

    def client(self, family=AF_INET):
        return socket(family, SOCK_STREAM, self.client_protocol)

    def listen(self, **options):
        self.listener = listen_on(self.port, self.server_protocol, **options)
        return self.listener

    def connect(self, address=HERE, client=None):
        client = client or self.client(AF_INET6 if ":" in address else AF_INET)
        client.connect((address, self.port))
        self.note("client", "connect")
        return client

    def accept(self):
        self.note("server", "accept")
        return self.listener.accept()[0]

    def pair(self):
        self.listen()
        return self.exchange(self.connect(), self.accept())

    def exchange(self, client, server):
        client.sendall(bytes(100)); read_exactly(server, 100)
        server.sendall(bytes(2000)); read_exactly(client, 2000)
        return client, server

    def ended(self, client_error=None, server_error=None, up=100, down=2000):
        self.note("client", "close", client_error, up, down)
        self.note("server", "close", server_error, down, up)

    def finish(self, first, second, **counts):
        first.close(); assert second.recv(1) == b""; second.close()
        self.ended(**counts)

    def begin_unanswered(self):
        """A listener with a full queue drops SYNs."""
        self.listen(backlog=0)
        self.queued = self.connect()
        select.select([self.listener], [], [])
        client = self.client()
        client.setblocking(False)
        return client

    def end_unanswered(self, error):
        self.note("client", "connect", error)
        self.finish(*self.exchange(self.queued, self.accept()))


def abort(end):
    end.setsockopt(SOL_SOCKET, SO_LINGER, struct.pack("ii", 1, 0))
    end.close()


def disconnect(end):
    """Connects to AF_UNSPEC. Python's own connect cannot, but its C library can."""
    import ctypes
    assert ctypes.CDLL(None).connect(end.fileno(), bytes(16), 16) == 0


@way(ANY_PAIR)
def client_closes_first(it):
    it.finish(*it.pair())


@way(ANY_PAIR)
def server_closes_first(it):
    it.finish(*reversed(it.pair()))


@way(ANY_PAIR)
def ipv6(it):
    it.listen(address="::")
    for address in "::1", "::ffff:127.0.0.1", HERE: it.finish(*it.exchange(it.connect(address), it.accept()))


@way(ANY_PAIR)
def half_closed(it):
    client, server = it.pair()
    client.shutdown(SHUT_WR); assert server.recv(1) == b""
    server.sendall(bytes(500)); read_exactly(client, 500)
    it.finish(server, client, down=2500)


@way(ANY_PAIR)
def peer_never_closes(it):
    client, it.server = it.pair()
    client.close()
    it.note("client", "close", None, 100, 2000)


@way(ANY_PAIR)
def aborted(it):
    client, server = it.pair()
    abort(client)
    it.ended(server_error=error_of(server.recv, 1))


@way(ANY_PAIR)
def closed_with_unread_data(it):
    client, server = it.pair()
    client.send(b"unread"); server.recv(1, MSG_PEEK); server.close()
    it.ended(client_error=error_of(client.recv, 1), up=106)


@way(ONLY_TCP)
def written_after_peer_closed(it):
    client, server = it.pair()
    client.close(); server.recv(1); server.send(b"late")
    wait(lambda: state_of(server) == CLOSED)
    it.note("client", "close", None, 100, 2000)
    it.note("server", "close", error_of(server.send, b"later"), 2004, 100)


@way([(TCP, TCP), (TCP, MPTCP)])
def reset_before_accept(it):
    it.listen()
    client = it.connect()
    select.select([it.listener], [], [])
    abort(client)
    wait(lambda: f":{it.port:04X} 0100007F" not in open("/proc/net/tcp").read())
    it.ended(server_error=error_of(it.accept().recv, 1), up=0, down=0)


@way(ANY_PAIR)
def closed_before_accept(it):
    it.listen()
    with it.connect() as client: client.send(bytes(7))
    with it.accept() as server: read_exactly(server, 7); assert server.recv(1) == b""
    it.ended(up=7, down=0)


@way(ANY_PAIR)
def owner_killed(it):
    client, server = it.pair()
    child = os.posix_spawn("/bin/sleep", ["sleep", "100"], {}, file_actions=[(os.POSIX_SPAWN_DUP2, client.fileno(), 0)])
    client.close(); os.kill(child, 9); os.waitpid(child, 0)
    it.finish(client, server)


@way([(MPTCP, MPTCP)])
def two_subflows(it):
    client, server = it.pair()
    wait(lambda: subflows_to(it.port) == 2)
    it.finish(*it.exchange(client, server), up=200, down=4000)


@way(ANY_CLIENT)
def fast_open(it):
    it.listen().setsockopt(TCP, TCP_FASTOPEN, 5)
    # The first connection only fetches a cookie. Older kernels lack MSG_FASTOPEN for MPTCP.
    for is_deferred in True, True, it.client_protocol == MPTCP:
        client = it.client()
        if is_deferred:
            client.setsockopt(TCP, TCP_FASTOPEN_CONNECT, 1); client.connect(it.address); client.send(bytes(9))
        else:
            client.sendto(bytes(9), MSG_FASTOPEN, it.address)
        it.note("client", "connect")
        server = it.accept(); read_exactly(server, 9)
        it.finish(*it.exchange(client, server), up=109)


@way(ONLY_TCP)
def deferred_accept(it):
    it.listen().setsockopt(TCP, TCP_DEFER_ACCEPT, 30)
    client = it.connect(); client.send(b"x")
    server = it.accept(); server.recv(1)
    it.finish(client, server, up=1, down=0)


@way(ONLY_TCP)
def connected_to_itself(it):
    with it.client() as client:
        client.bind(it.address); it.connect(client=client)
        client.send(bytes(5)); read_exactly(client, 5)
    it.note("client", "close", None, 5, 5)


@way(ANY_CLIENT)
def refused(it):
    it.note("client", "connect", error_of(it.client().connect, it.address))


@way(ANY_CLIENT)
def refused_and_asked_again(it):
    client = it.client()
    client.setblocking(False)
    error = error_of(client.connect, it.address)
    select.select([], [client], [])
    it.note("client", "connect", error_of(client.connect, it.address) if error == "EINPROGRESS" else error)


@way(ANY_CLIENT)
def unroutable(it):
    for address in "192.0.2.1", "198.51.100.1", "198.51.100.2", "198.51.100.3":
        it.note("client", "connect", error_of(it.client().connect, (address, it.port)))


@way(ONLY_TCP)
def unroutable_fast_open(it):
    it.note("client", "connect", error_of(it.client().sendto, b"x", MSG_FASTOPEN, ("192.0.2.1", it.port)))
    it.note("client", "connect", error_of(it.client().sendmsg, [b"x"], [], MSG_FASTOPEN, ("192.0.2.1", it.port)))


@way(ANY_CLIENT)
def same_ports_twice(it):
    it.listen()
    first, second = it.client(), it.client()
    for client in first, second:
        client.setsockopt(SOL_SOCKET, SO_REUSEADDR, 1); client.bind((HERE, it.port + 10000))
    ends = it.exchange(it.connect(client=first), it.accept())
    it.note("client", "connect", error_of(second.connect, it.address))
    it.finish(*ends)


@way(ANY_CLIENT)
def given_up(it):
    with it.begin_unanswered() as client: client.connect_ex(it.address)
    it.end_unanswered("ECANCELED")


@way(ONLY_TCP)
def timed_out(it):
    client = it.begin_unanswered()
    client.setsockopt(TCP, TCP_USER_TIMEOUT, 1); client.setblocking(True)
    it.end_unanswered(error_of(client.connect, it.address))


@way(ONLY_TCP)
def peer_stops_answering(it):
    client, it.server = it.pair()
    deafen(it.server)
    client.setsockopt(TCP, TCP_USER_TIMEOUT, 1); client.send(bytes(30))
    it.note("client", "close", error_of(client.recv, 1), 130, 2000)


@way(ONLY_TCP)
def disconnected_and_reused(it):
    client, server = it.pair()
    disconnect(client)
    it.ended(server_error=error_of(server.recv, 1))
    it.finish(*it.exchange(it.connect(client=client), it.accept()))


sysctl("ipv4/tcp_fastopen", 3)
ip("route add unreachable 198.51.100.1", "route add prohibit 198.51.100.2", "route add blackhole 198.51.100.3")
add_subflows()
cases = [Case(2000 + index, *it) for index, it in enumerate(ways)]
together(case.run for case in cases)

sysctl("ipv4/tcp_syncookies", 2)
def syn_cookies(it): it.finish(*it.pair())
Case(3000, syn_cookies, TCP, TCP).run()

# Some connections stay open on purpose.
say("done")
sys.stdin.read()
