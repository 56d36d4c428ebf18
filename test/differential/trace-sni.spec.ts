import { expect, it } from "vitest";
import { goClient, javaClient, nodeClient, scriptClient } from "./support/clients.ts";
import { differences } from "./support/differences.ts";
import { observe } from "./support/observe.ts";

const CLIENTS = {
  Go: () => goClient("greet.go"),
  Java: () => javaClient("Greet"),
  Node: () => nodeClient("greet.mjs"),
  "curl, git and openssl": () => scriptClient("greet-with-tools"),
};
const NAME = "tls.handshake.extensions_server_name";
// tshark is the witness here, so strace need not slow the programs.
const CAPTURE = { capture: true, straceFlags: ["--seccomp-bpf", "--trace=execve"] };
const DECODING = ["-d", "tcp.port==8443-8444,tls", "-o", "tcp.try_heuristic_first:TRUE"];

/** Compares the events with the first hello of each connection, and gives how many hellos were not the first. */
async function expectFirstHellos({ traces, packets }) {
  const fields = ["tcp.stream", "ip.dst", "ipv6.dst", "tcp.dstport", NAME];
  const hellos = await packets("tls.handshake.type == 1", fields, DECODING);
  const first = [...Map.groupBy(hellos, (hello) => hello["tcp.stream"]).values()].map(([hello]) => [
    hello["ip.dst"] || hello["ipv6.dst"],
    Number(hello["tcp.dstport"]),
    hello[NAME] || null,
  ]);
  const shown = traces["trace-sni"].events.map(({ data }) => [
    data.peerAddress,
    data.peerPort,
    data.serverName,
  ]);
  expect(differences(shown, first)).toEqual([]);
  return hellos.length - first.length;
}

it.each(Object.keys(CLIENTS))("shows each connection that tshark sees from %s once", async (client) => {
  const env = { CLIENT: await CLIENTS[client]() };
  const seen = await observe("tls-clients", { "trace-sni": [] }, { ...CAPTURE, env });
  const secondHellos = await expectFirstHellos(seen);
  expect(secondHellos).toBeGreaterThan(0);
});

// The other programs use no TLS.
it.each(["nginx", "postgresql", "curl", "go", "node"])(
  "shows each hello that tshark sees in %s",
  async (program) => {
    await expectFirstHellos(await observe(program, { "trace-sni": [] }, CAPTURE));
  },
);
