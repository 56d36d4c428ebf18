import { expect, it } from "vitest";
import { PRIVATE_NETWORK, tracePython } from "../../test/support/local-tracing.ts";

it("reports IPv4 and IPv6 binds, with the chosen port or the error", async () => {
  const script = `
from socket import *
first = socket()
first.bind(("127.0.0.1", 0))
print(first.getsockname()[1])
socket(AF_INET6, SOCK_DGRAM).bind(("::1", 5353))
socket(AF_UNIX).bind("local")
for family, address in (AF_INET, first.getsockname()), (AF_INET6, ("2001:db8::1", 80)):
    try: socket(family).bind(address)
    except OSError: pass`;
  const { data, printed } = await tracePython("trace-bind", script, { wrapper: PRIVATE_NETWORK });
  expect(data).toEqual([
    { protocol: "tcp", address: "127.0.0.1", port: Number(printed), error: null },
    { protocol: "udp", address: "::1", port: 5353, error: null },
    { protocol: "tcp", address: "127.0.0.1", port: Number(printed), error: "EADDRINUSE" },
    { protocol: "tcp", address: "2001:db8::1", port: 80, error: "EADDRNOTAVAIL" },
  ]);
});
