// Compares trace-ssl with what tshark decrypts from the wire, with programs' logs, and with our own workloads' accounts.
import { copyFileSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, it } from "vitest";
import { decodeText } from "../../stream/text.ts";
import { traceTransfers } from "../support/library-workloads.ts";
import { inCgroup, makeCgroup, params, startTrace } from "../support/local-tracing.ts";
import { conda, ROOT, workload } from "../support/paths.ts";
import { eventually, start, succeed, temporaryFolder } from "../support/programs.ts";
import { FOLDERS, observe } from "./support/observe.ts";

const MAX_BYTES = 16_384;
const SOURCES = `${ROOT}/test/workloads/libraries`;
const withLibrary = (path) => ["env", `LD_PRELOAD=${path}`, "sh", "-c", "echo ready; read _"];
const withOpenssl = (folder) => withLibrary(`${folder}/lib/libssl.so.3`);

/** For each program, a process that maps the same TLS code and waits, so that the code is probed from the start. */
const WAITING = {
  nginx: withOpenssl(FOLDERS.NGINX),
  "git-https": withOpenssl(FOLDERS.NGINX),
  postgresql: withOpenssl(FOLDERS.POSTGRESQL),
  redis: withOpenssl(FOLDERS.REDIS),
  go: [`${FOLDERS.CADDY}/bin/caddy`, "run", "--config", "-", "--environ"],
  node: [process.execPath, "-e", "console.log('ready'); process.stdin.resume()"],
};

async function observeTls(program) {
  const folder = temporaryFolder();
  const keys = join(folder, "keys");
  const copies = ["libssl.so.3", "libgnutls.so.30"].map((name) => join(folder, name));
  for (const copy of copies) copyFileSync(workload(`own-libraries/${basename(copy)}`), copy);
  const observed = await observe(
    program,
    { "trace-ssl": params({ maxBytes: MAX_BYTES }) },
    {
      capture: true,
      env: { LD_LIBRARY_PATH: folder, SSLKEYLOGFILE: keys },
      async beforeTracing({ cgroup }) {
        for (const command of [...copies.map(withLibrary), WAITING[program]].filter(Boolean))
          await start(inCgroup(cgroup, command), { env: { PATH: "/usr/bin", HOME: folder } }).until(
            /ready|caddy\./,
          );
      },
    },
  );
  return { ...observed, keys, events: observed.traces["trace-ssl"].events };
}

/** The plain text of each direction of each connection, in the order in which they began. */
async function decrypted({ packets, keys }) {
  const undissected = ["http", "http2"].flatMap((name) => ["--disable-protocol", name]);
  const flags = ["-o", `tls.keylog_file:${keys}`, "-o", "tcp.reassemble_out_of_order:TRUE", ...undissected];
  const ports = ["-d", "tcp.port==8443,tls", "-d", "tls.port==8443,data"];
  const rows = await packets("tls && data", ["tcp.stream", "tcp.srcport", "data.data"], [...flags, ...ports]);
  return [...Map.groupBy(rows, (row) => `${row["tcp.stream"]} ${row["tcp.srcport"]}`).values()].map((parts) =>
    Buffer.from(parts.map((row) => row["data.data"].replaceAll(",", "")).join(""), "hex"),
  );
}

/**
 * Lays one operation's events end to end over the streams. Gives the events that fit nowhere, and the bytes of each
 * stream that no event covers. A connection's address may be used again, so an event may also start a new stream.
 */
function layOver(streams, events, operation) {
  const cursors = streams.map((bytes) => ({ bytes, at: 0, owner: undefined }));
  const strays = [];
  for (const { proc, data } of events.filter((event) => event.data.operation === operation)) {
    const owner = `${proc.pid} ${data.connection}`;
    const fits = ({ bytes, at }) =>
      at + data.bytes <= bytes.length &&
      decodeText(bytes, at, at + Math.min(data.bytes, MAX_BYTES)) === data.data;
    const cursor =
      cursors.findLast((it) => it.owner === owner && fits(it)) ?? cursors.find((it) => !it.owner && fits(it));
    if (cursor) Object.assign(cursor, { owner, at: cursor.at + data.bytes });
    else strays.push([proc.comm, data.bytes, data.data?.slice(0, 60)]);
  }
  return {
    strays,
    uncovered: cursors.map(({ bytes, at }) => bytes.subarray(at)).filter(({ length }) => length),
  };
}

/** Either end of HTTP/2 may close without reading the other's last SETTINGS, GOAWAY, WINDOW_UPDATE or empty frames. */
function isOnlyControlFrames(bytes) {
  let at = 0;
  while (at + 9 <= bytes.length && ([4, 7, 8].includes(bytes[at + 3]) || bytes.readUIntBE(at, 3) === 0))
    at += 9 + bytes.readUIntBE(at, 3);
  return at === bytes.length;
}

it.each(["nginx", "curl", "go", "node", "git-https"])(
  "shows, at both ends, the bytes that tshark decrypts for %s",
  async (program) => {
    const observed = await observeTls(program);
    const streams = await decrypted(observed);
    expect(streams.length).toBeGreaterThan(1);
    expect(layOver(streams, observed.events, "write")).toEqual({ strays: [], uncovered: [] });
    const { strays, uncovered } = layOver(streams, observed.events, "read");
    expect(strays).toEqual([]);
    expect(uncovered.filter((bytes) => !isOnlyControlFrames(bytes)).map(String)).toEqual([]);
  },
);

it("shows the statement that PostgreSQL logged and the row that psql printed, alike at both ends", async () => {
  const { events, log } = await observeTls("postgresql");
  const textOf = (comm, operation) =>
    events
      .flatMap(({ proc, data }) => (proc.comm === comm && data.operation === operation ? data.data : []))
      .join("");
  const statement = /statement: (SELECT count.*)/.exec(log("server.log"))[1];
  const count = /^ count \n-+\n +(\d+)/m.exec(log("psql.log"))[1];
  // A message is its type, its length in four bytes, and its body. X ends the session.
  const sent = `Q\0\0\0${String.fromCharCode(statement.length + 5)}${statement}\0X\0\0\0\x04`;
  expect(textOf("psql", "write").slice(-sent.length)).toBe(sent);
  expect(textOf("postgres", "read")).toBe(textOf("psql", "write"));
  expect(textOf("postgres", "write")).toContain(`\0\0\0\x04${count}C`);
  expect(textOf("psql", "read")).toBe(textOf("postgres", "write"));
});

it("shows the command that redis-cli sent over TLS, and the answer that it printed", async () => {
  const { events, log } = await observeTls("redis");
  const answer = log("cli.log").match(/^(\d+)\nBackground saving/m)[1];
  const [command, reply] = ["*2\r\n$3\r\nGET\r\n$6\r\norders\r\n", `$${answer.length}\r\n${answer}\r\n`];
  expect(events.map(({ proc, data }) => [proc.comm, data.operation, data.data]).sort()).toEqual([
    ["redis-cli", "read", reply],
    ["redis-cli", "write", command],
    ["redis-server", "read", command],
    ["redis-server", "write", reply],
  ]);
});

async function built(name, compiler, inputs, env = {}) {
  const path = join(temporaryFolder(), name);
  await succeed([...compiler, "-o", path, ...inputs], { env: { ...process.env, ...env } });
  return path;
}

it("shows each transfer once in other releases of OpenSSL, and however a library is linked", async () => {
  const withRelease = (name, folder) =>
    built(
      name,
      ["cc", "-O2", `-I${folder}/include`, `-L${folder}/lib`, `-Wl,-rpath,${folder}/lib`],
      [`${SOURCES}/tls-openssl.c`, "-lssl", "-lcrypto"],
    );
  const paths = [
    ...["tls-openssl", "tls-boringssl", "tls-plugin", "tls-gnutls-static"].map(workload),
    await withRelease("tls-1.1", conda("openssl=1.1.1w")),
    await withRelease("tls-newest", FOLDERS.NGINX),
  ];
  const { trace, shown, made } = await traceTransfers(paths);
  expect(made).toContain('["tls-newest","write",10,"with flags"]');
  expect(shown).toEqual(made);
  expect(trace.lost).toBe(0);
});

it("shows each transfer of an old Go's program, and of one that a C linker has made and stripped", async () => {
  const oldGo = (await succeed([`${ROOT}/test/workloads/gc/go/fetch-go`, "1.20.14"])).stdout.trim();
  const [source, linkedByC] = [`${SOURCES}/tls.go`, ["-buildmode=pie", "-ldflags=-linkmode=external -s"]];
  const { trace, shown, made } = await traceTransfers([
    await built("tls-go-old", [oldGo, "build"], [source], { CGO_ENABLED: "0", GOROOT: "" }),
    await built("tls-go-pie", [`${ROOT}/scripts/go`, "build", ...linkedByC], [source], { CGO_ENABLED: "1" }),
  ]);
  expect(made).toContain('["tls-go-old","read",7,"awaited"]');
  expect(shown).toEqual(made);
  expect(trace.lost).toBe(0);
}, 600_000);

const BLOCKED_READ = `
import socket, ssl, sys, threading
context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER); context.load_cert_chain(sys.argv[1])
near, far = socket.socketpair()
def serve():
    server = context.wrap_socket(far, server_side=True)
    print("ready", threading.get_native_id(), flush=True)
    while True: print(server.recv(99).decode(), flush=True)
threading.Thread(target=serve, daemon=True).start()
client = ssl._create_unverified_context().wrap_socket(near)
for line in sys.stdin: client.send(line.strip().encode())`;

it("counts as lost a read of CPython's that was waiting when the trace began", async () => {
  const cgroup = makeCgroup();
  const env = { LD_LIBRARY_PATH: workload("own-libraries") };
  const python = start(inCgroup(cgroup, ["/usr/bin/python3", "-c", BLOCKED_READ, workload("tls.pem")]), {
    env,
  });
  await python.until(/ready \d+\n/);
  const waitsIn = `/proc/${python.child.pid}/task/${python.lines[0].split(" ")[1]}/wchan`;
  await eventually(() => expect(readFileSync(waitsIn, "utf8")).toMatch(/^unix_stream/));
  const trace = await startTrace("trace-ssl", ["--cgroup", cgroup]);
  for (const line of ["first", "second"]) await python.ask(line);
  await trace.stop();
  const shown = trace.events.map(({ data }) => `${data.operation} ${data.data}`);
  expect(shown.sort()).toEqual(["read second", "write first", "write second"]);
  expect(trace.lost).toBe(1);
});
