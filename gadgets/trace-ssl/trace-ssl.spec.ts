import { expect, it } from "vitest";
import { traceTransfers } from "../../test/support/library-workloads.ts";
import { inCgroup, makeCgroup, params, startTrace } from "../../test/support/local-tracing.ts";
import { TRACEGADGET, workload } from "../../test/support/paths.ts";
import { run, start } from "../../test/support/programs.ts";

// An anonymous cipher needs no certificate.
const SCRIPT = `
import socket, ssl, sys, threading
def wrap(end, protocol):
    context = ssl.SSLContext(protocol)
    context.check_hostname, context.verify_mode, context.maximum_version = False, ssl.CERT_NONE, ssl.TLSVersion.TLSv1_2
    context.set_ciphers("aNULL:@SECLEVEL=0")
    return context.wrap_socket(end, server_side=protocol == ssl.PROTOCOL_TLS_SERVER)
ends, wrapped = socket.socketpair(), []
serving = threading.Thread(target=lambda: wrapped.append(wrap(ends[0], ssl.PROTOCOL_TLS_SERVER)))
serving.start()
client = wrap(ends[1], ssl.PROTOCOL_TLS_CLIENT)
serving.join()
print("ready", flush=True)
sys.stdin.readline()
client.send(b"GET /secret"); wrapped[0].recv(100); wrapped[0].send(b"200"); print(client.recv(100), flush=True)`;

it("gives the plain text of the selected process's connections", async () => {
  const cgroup = makeCgroup();
  const command = ["/usr/bin/python3", "-c", SCRIPT];
  const programs = [start(command), start(inCgroup(cgroup, command))];
  for (const program of programs) await program.until(/ready/);
  const trace = await startTrace("trace-ssl", ["--cgroup", cgroup, ...params({ maxBytes: 8 })]);
  for (const program of programs) await program.ask("go");
  const events = (await trace.stop()).events.map(({ data }) => data);
  const [client, server] = events.map(({ connection }) => connection);
  expect(client).not.toBe(server);
  expect(events).toMatchObject([
    { operation: "write", connection: client, bytes: 11, data: "GET /sec", truncated: true },
    { operation: "read", connection: server, bytes: 11, data: "GET /sec", truncated: true },
    { operation: "write", connection: server, bytes: 3, data: "200", truncated: false },
    { operation: "read", connection: client, bytes: 3, data: "200", truncated: false },
  ]);
});

// test/differential/trace-ssl.spec.ts has the other libraries and ways to link them.
it("shows each transfer once in each library, and says which program is stripped", async () => {
  const names = ["tls-static", "tls-gnutls", "tls-nss", "tls-go"];
  const { trace, shown, made } = await traceTransfers(names.map(workload), {
    untraceable: [workload("tls-stripped")],
  });
  expect(made).toEqual(expect.arrayContaining(names.map((name) => expect.stringContaining(name))));
  expect(shown).toEqual(made);
  expect(trace.lost).toBe(0);
  // Only Go's waiting read began before the trace.
  expect(trace.events.filter(({ data }) => data.durationNs === null)).toMatchObject([
    { data: { operation: "read", data: "awaited" } },
  ]);
  expect(trace.notices.filter(({ data }) => data.reason !== "Attached")).toMatchObject([
    { data: { reason: "Unsupported", message: expect.stringMatching(/tls-stripped: .*it is stripped/) } },
  ]);
});

it.each(["fibers", "exceptions"])("gives each read its own text when %s interrupt it", async (mode) => {
  const { events, stderr } = await run([
    TRACEGADGET,
    "run",
    "trace-ssl",
    "--local",
    "-o",
    "json",
    "--",
    workload("survivor"),
    mode,
  ]);
  const received = stderr.match(/(?<=bytes, ).*/g);
  expect(received.length).toBeGreaterThan(5);
  expect(events.filter(({ data }) => data.operation === "read").map(({ data }) => data.data)).toEqual(
    received,
  );
});
