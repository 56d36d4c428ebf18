"""A DNS server on loopback that acts on the first label of each name, for tests."""
import socket, struct, threading, time


def answer(query, over_tcp):
    end = query.index(0, 12) + 5
    word = query[13 : 13 + query[12]]
    if word == b"silent":
        return None
    if word == b"slow":
        time.sleep(0.2)
    cut = word == b"large" and not over_tcp
    count = int(word != b"missing" and not cut and query[end - 3] == 1)
    flags = 0x8180 | 0x200 * cut | 3 * (word == b"missing")
    record = struct.pack("!HHHIH4B", 0xC00C, 1, 1, 60, 4, 192, 0, 2, 1)
    return query[:2] + struct.pack("!5H", flags, 1, count, 0, 0) + query[12:end] + record * count


def serve_udp(server):
    while True:
        query, client = server.recvfrom(512)
        if reply := answer(query, False):
            server.sendto(reply, client)


def serve_tcp(server):
    while True:
        client = server.accept()[0]
        while prefix := client.recv(2, socket.MSG_WAITALL):
            reply = answer(client.recv(int.from_bytes(prefix), socket.MSG_WAITALL), True)
            client.sendall(len(reply).to_bytes(2) + reply)


udp = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
udp.bind(("::", 53))
threading.Thread(target=serve_udp, args=[udp], daemon=True).start()
threading.Thread(target=serve_tcp, args=[socket.create_server(("127.0.0.1", 53))], daemon=True).start()
