// Holds each manifest's missesIoUring to what the gadget really misses, and tries the notice on real programs.
import { execFileSync } from "node:child_process";
import { expect, it } from "vitest";
import { ioUringNotices, WITH_IO_URING } from "../support/io-uring.ts";
import { PRIVATE_NETWORK, params } from "../support/local-tracing.ts";
import { ROOT } from "../support/paths.ts";
import { observe } from "./support/observe.ts";
import { fio, traceAll } from "./support/storage.ts";

const FILE = 'os.open("data", os.O_RDWR | os.O_CREAT)';
const ADDRESS = 'struct.pack("=H", socket.AF_INET) + struct.pack("!HI8x", 4321, 0x7F000001)';
const LISTEN = 'server = socket.create_server(("127.0.0.1", 4321))';
const CONNECT = 'client = socket.create_connection(("127.0.0.1", 4321))';
const QUERY = 'b"id\\1\\0\\0\\1" + bytes(6) + b"\\6marker\\0\\0\\1\\0\\1"';
const HELLO = `import ssl
hello = ssl.MemoryBIO()
try: ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).wrap_bio(ssl.MemoryBIO(), hello, server_hostname="marker").do_handshake()
except ssl.SSLWantReadError: pass`;

/** For each gadget: some work for io_uring, and what the gadget's output would hold if it saw that work. */
const WORK = [
  ["trace-io", `ring.run(WRITE, os.pipe()[1], b"marker")`, /"data":"marker"/],
  ["trace-slow-io", `ring.run(FSYNC, ${FILE})`, /"sync"/, params({ minDuration: "0s" })],
  ["top-file", `ring.run(WRITE, ${FILE}, b"x")`, /\/data"/, ["--top", "0"]],
  ["trace-open", 'ring.run(OPENAT, -100, b"/dev/full\\0", 0)', /\/dev\/full/],
  ["trace-file-changes", 'ring.run(MKDIRAT, -100, b"marker\\0", 0o700)', /marker/],
  ["trace-syscalls", 'ring.run(MKDIRAT, -100, b"marker\\0", 0o700)', /"mkdirat"/],
  ["trace-bind", `own = socket.socket(); ring.run(BIND, own.fileno(), ${ADDRESS}, 0, 16)`, /"port":4321/],
  ["trace-tcp", `${LISTEN}; ${CONNECT}; ring.run(ACCEPT, server.fileno())`, /"accept"/],
  [
    "trace-tcp",
    `${LISTEN}; own = socket.socket(); ring.run(CONNECT, own.fileno(), ${ADDRESS}, 0, 16)`,
    /"connect"/,
  ],
  ["top-tcp", `${LISTEN}; ${CONNECT}; ring.run(SEND, client.fileno(), bytes(777))`, /"sentBytes":777/],
  [
    "trace-dns",
    `own = socket.socket(type=socket.SOCK_DGRAM); own.connect(("127.0.0.1", 53)); ring.run(SEND, own.fileno(), ${QUERY})`,
    /marker/,
  ],
  ["trace-sni", `${HELLO}\n${LISTEN}; ${CONNECT}; ring.run(WRITE, client.fileno(), hello.read())`, /marker/],
];

it.each(WORK)(
  "%s either shows work %# or says that it cannot, and not both",
  async (gadget, work, sign, flags = []) => {
    const python = ["/usr/bin/python3", "-S", "-c", `${WITH_IO_URING}\nring = Ring()\n${work}`];
    const { traces } = await traceAll({ [gadget]: flags }, python, { wrapper: PRIVATE_NETWORK });
    const { events, summaries, records } = traces[gadget];
    const isShown = sign.test(JSON.stringify([...events, ...summaries].map(({ data }) => data)));
    expect(ioUringNotices(records)).toHaveLength(isShown ? 0 : 1);
  },
);

/** The gadgets that gave the notice. */
const toldBy = ({ traces }) =>
  Object.keys(traces).filter((gadget) => ioUringNotices(traces[gadget].records).length > 0);
const GADGETS = { "top-file": [], "trace-open": [], "trace-bind": [] };

it("says so for fio with a polled ring and registered files", async () => {
  const command = fio(
    "--filename=data",
    "--rw=write",
    "--ioengine=io_uring",
    "--sqthread_poll",
    "--registerfiles",
  );
  expect(toldBy(await traceAll(GADGETS, command))).toEqual(["top-file"]);
});

it("says so for Node 20, whose libuv gives io_uring its opens and reads", async () => {
  const fetch = `${ROOT}/test/workloads/gc/node/fetch`;
  const folder = execFileSync(fetch, ["official", "20.11.0"], { encoding: "utf8" }).trim();
  const node = [`${folder}/bin/node`, "-e", 'fs.promises.readFile("/etc/passwd")'];
  expect(toldBy(await traceAll(GADGETS, node))).toEqual(["top-file", "trace-open"]);
  expect(toldBy(await traceAll(GADGETS, node, { env: { UV_USE_IO_URING: "0" } }))).toEqual([]);
});

it("says so for PostgreSQL with io_method=io_uring", async () => {
  expect(toldBy(await observe("postgresql", GADGETS, { env: { IO_METHOD: "io_uring" } }))).toEqual([
    "top-file",
  ]);
});
