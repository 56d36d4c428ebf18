import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { parse, stringify } from "yaml";
import { kernelLackFor } from "../../agent/linux/bpf/kernel-features.ts";
import { ioUringNotices } from "../../test/support/io-uring.ts";
import { PRIVATE_NETWORK, params, traceCommand, tracePython } from "../../test/support/local-tracing.ts";
import { ROOT } from "../../test/support/paths.ts";
import { temporaryFolder } from "../../test/support/programs.ts";
import { asTransferLines, tcpWorkload } from "../../test/support/tcp-workloads.ts";

it("adds up each end of a connection, and counts neither a peek nor UDP", async () => {
  const script = `
from socket import *
server = create_server(("127.0.0.1", 8080))
client = create_connection(("127.0.0.1", 8080))
served = server.accept()[0]
client.send(bytes(100)); served.recv(10, MSG_PEEK); served.recv(100, MSG_WAITALL)
served.sendmsg([bytes(2000), bytes(3000)]); client.recvmsg(5000, 0, MSG_WAITALL)
socket(AF_INET, SOCK_DGRAM).sendto(b"x", ("127.0.0.1", 9))
print(client.getsockname()[1])`;
  const flags = [...params({ interval: "1h" }), "--sort", "sentBytes"];
  const { summaries, printed } = await tracePython("top-tcp", script, { wrapper: PRIVATE_NETWORK, flags });
  const port = Number(printed);
  expect(summaries.map(({ data }) => data.rows)).toEqual([
    [
      {
        key: [null, null, "python3", 8080, "127.0.0.1", port, null],
        count: 2,
        sums: { sentBytes: 5000, receivedBytes: 100 },
      },
      {
        key: [null, null, "python3", port, "127.0.0.1", 8080, null],
        count: 2,
        sums: { sentBytes: 100, receivedBytes: 5000 },
      },
    ],
  ]);
});

/** Gives the environment in which the gadget `by-METHOD` is top-tcp with that method first. */
function preferring(method) {
  const [built, folder] = [`${ROOT}/build/gadgets/top-tcp`, temporaryFolder()];
  const manifest = { ...parse(readFileSync(`${built}/gadget.yaml`, "utf8")), name: `by-${method}` };
  manifest.hooks[0].methods.sort((a, b) => (b.name === method) - (a.name === method));
  mkdirSync(`${folder}/${manifest.name}`);
  writeFileSync(`${folder}/${manifest.name}/gadget.yaml`, stringify(manifest));
  copyFileSync(`${built}/program.bpf.o`, `${folder}/${manifest.name}/program.bpf.o`);
  return { ...process.env, TRACEGADGET_GADGET_PATH: folder };
}

const METHODS = kernelLackFor("tp_btf/sock_send_length") ? ["syscalls"] : ["tracepoints", "syscalls"];

it.each(METHODS)(
  "counts the bytes of every call that moves data, by %s, and tells of io_uring if it misses that",
  async (method) => {
    const flags = params({ interval: "1h", top: 100 });
    const trace = await traceCommand(`by-${method}`, tcpWorkload("transfers", method), flags, {
      env: preferring(method),
    });
    expect(asTransferLines(trace.summaries).sort()).toEqual(trace.stderr.match(/^\d+ \d+ \d+ \d+$/gm).sort());
    expect([trace.lost, ioUringNotices(trace.records).length]).toEqual([0, method === "syscalls" ? 1 : 0]);
  },
);
