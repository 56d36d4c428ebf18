import { expect, it } from "vitest";
import { PRIVATE_NETWORK, tracePython } from "../../test/support/local-tracing.ts";

it("gives the name of each hello that OpenSSL makes, however it is sent", async () => {
  const script = `
from socket import *
import os, ssl
server = create_server(("::1", 443), family=AF_INET6)
def hello(name):
    context, sent = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.MemoryBIO()
    context.check_hostname = False
    try: context.wrap_bio(ssl.MemoryBIO(), sent, server_hostname=name).do_handshake()
    except ssl.SSLWantReadError: return sent.read()
client = create_connection(("::1", 443))
client.send(hello("orders.example"))
client.sendmsg([hello("message.example"), b"more"])
os.writev(client.fileno(), [hello(".".join(["a" * 62] * 4))])
client.send(hello(None))
client.send(hello("cut.example").split(b".example")[0])
client.send(b"GET / HTTP/1.1" * 10)
os.write(os.open("file", os.O_WRONLY | os.O_CREAT), hello("file.example"))`;
  const { data } = await tracePython("trace-sni", script, { wrapper: PRIVATE_NETWORK });
  const names = ["orders.example", "message.example", Array(4).fill("a".repeat(62)).join("."), null, null];
  expect(data).toEqual(
    names.map((serverName) => ({ serverName, peerAddress: "::1", peerPort: 443, peerName: null })),
  );
});
