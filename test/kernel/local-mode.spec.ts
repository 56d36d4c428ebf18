import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { parseAllDocuments } from "yaml";
import { localHierarchy } from "../../agent/local/local-scope.ts";
import { bpfObjectsOf } from "../support/bpf-objects.ts";
import { inCgroup, makeCgroup, startTrace, traceCommand } from "../support/local-tracing.ts";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { eventually, run, start, succeed, temporaryFolder } from "../support/programs.ts";

const local = (gadget, ...rest) => [TRACEGADGET, "run", gadget, "--local", ...rest];

it.each([
  ["exit 7", 7],
  ["kill -TERM $$", 143],
])("passes on the exit code of `%s`", async (script, code) => {
  expect((await run(local("trace-exec", "--", "sh", "-c", script))).code).toBe(code);
});

it("gives the command our input and environment, and keeps its output out of the records", async () => {
  const env = { PATH: process.env.PATH, ODD: "a b" };
  const script = "cat; echo $ODD; grep SigIgn /proc/self/status";
  const trace = await traceCommand("trace-exec", ["sh", "-c", script], [], { input: "typed\n", env });
  // No ordinary signal is ignored. make leaves the C library's own signal 32 so.
  expect(trace.stderr).toMatch(/^typed\na b\nSigIgn:\t\w{8}[08]0{7}\n$/);
  expect(trace.events.map(({ data }) => data.args[0])).toEqual(["sh", "cat", "grep"]);
});

it("runs a script that names no interpreter, and refuses one whose interpreter is missing", async () => {
  const script = `${temporaryFolder()}/script`;
  writeFileSync(script, 'exit "$1"', { mode: 0o755 });
  expect((await run(local("trace-exec", "--", script, "5"))).code).toBe(5);
  writeFileSync(script, "#!/no/such\n");
  expect(await run(local("trace-exec", "--", script))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("interpreter /no/such is missing"),
  });
});

it("stamps events with the time of day", async () => {
  const trace = await traceCommand("trace-exec", ["date", "+%s%3N"]);
  const [{ time }] = trace.events;
  expect(time).toMatch(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{9}Z$/);
  expect(Math.abs(Date.parse(time) - Number(trace.stderr))).toBeLessThan(2000);
  expect(Object.keys(trace.events[0])).toEqual(["type", "time", "gadget", "proc", "data"]);
});

it("ends the command after --duration, and removes its cgroup", async () => {
  const trace = await traceCommand(
    "trace-exec",
    ["sh", "-c", "cat /proc/self/cgroup; exec sleep 600"],
    ["--duration", "4s"],
  );
  const [path] = /\/\S*tracegadget-command-\d+/.exec(trace.stderr);
  expect(existsSync(localHierarchy().path + path)).toBe(false);
  expect(existsSync(`/proc/${trace.events[0].proc.pid}`)).toBe(false);
});

it("stops when the reader of its output goes", async () => {
  const endless = local("trace-open", "--", workload("opener"), "/x", "100000000000").join(" ");
  const { lines, stderr } = await succeed(["bash", "-o", "pipefail", "-c", `${endless} | head -3`]);
  expect({ lines: lines.length, stderr }).toEqual({ lines: 3, stderr: "" });
});

it("counts what a stalled reader misses, instead of queueing without limit", async () => {
  const cgroup = makeCgroup();
  const trace = await startTrace("trace-open", ["--cgroup", cgroup, "--buffer-size", "64Mi"]);
  trace.child.stdout.pause();
  // 40 MB of records, of which the log holds 16 MiB.
  await succeed(inCgroup(cgroup, [workload("opener"), `/${"x".repeat(4000)}`, "10000"]));
  trace.child.kill("SIGINT");
  // Once it has let go of the ring, every record has been through the log.
  await eventually(() => expect(bpfObjectsOf(trace.child.pid)).toEqual([]));
  trace.child.stdout.resume();
  const { records, events, lost } = await trace.exited;
  expect(records.some(({ data }) => data.where === "agent")).toBe(true);
  expect(events.length + lost).toBe(10_000);
});

it("follows a process and its descendants with --pid, until it exits", async () => {
  const [shell, other] = [start(["sh"]), start(["sh"])];
  const trace = await startTrace("trace-exec", ["--pid", String(shell.child.pid)]);
  await other.ask("/bin/echo other");
  await shell.ask("sh -c '/bin/echo nested; true'");
  shell.child.stdin.end();
  await trace.exited;
  expect(trace.events.map(({ data }) => data.args.at(-1))).toEqual(["/bin/echo nested; true", "nested"]);
});

it("runs the same YAML as kubectl apply, with flags on top", async () => {
  const file = `${temporaryFolder()}/trace.yaml`;
  const example = readFileSync("examples/gc.yaml", "utf8");
  writeFileSync(file, `${example}  selector: {matchLabels: {app: api}}\n  filter: data.generation == 2\n`);
  const trace = await succeed([
    TRACEGADGET,
    "run",
    "-f",
    file,
    "--local",
    "-o",
    "json",
    "--",
    "/usr/bin/python3",
    workload("gc_load.py"),
  ]);
  const { collections } = JSON.parse(trace.stderr.split("\n")[1]);
  expect(trace.stderr).toContain("the target replaces spec.selector");
  expect(trace.events.map(({ data }) => data.generation)).toEqual(Array(collections[2]).fill(2));
});

it("says once that a filter has no answer for some events", async () => {
  const trace = await traceCommand(
    "trace-open",
    [workload("opener"), "/missing", "5"],
    ["--filter", "data.fd > 2"],
  );
  expect(trace.records.map(({ data }) => data.reason)).toEqual(["FilterError"]);
});

it.each([
  ['data.path.startsWith("/wanted/by/the/filter/")', 3],
  ['data.path == "/wanted/by/the/filter/0/1" || data.fd == 1000', 1],
  ['!data.path.startsWith("/noise") && proc.comm == "opener" && data.error == "ENOENT"', 3],
  ["proc.pid < 2", 0],
])("the kernel applies %s, so that what it leaves out takes no room", async (filter, count) => {
  const cgroup = makeCgroup();
  const trace = await startTrace("trace-open", [
    "--cgroup",
    cgroup,
    "--buffer-size",
    "64Ki",
    "--filter",
    filter,
  ]);
  // The ring holds a few hundred events, and nobody reads it now.
  trace.child.kill("SIGSTOP");
  for (const load of [
    ["/noise", "20000"],
    ["/wanted/by/the/filter", "3"],
  ])
    await succeed(inCgroup(cgroup, [workload("opener"), ...load]));
  trace.child.kill("SIGCONT");
  const { events, lost } = await trace.stop();
  expect([events.length, lost]).toEqual([count, 0]);
});

it("keeps a traced program's strings as text in every format", async () => {
  const hostile = "\u001b]0;title\u0007\u009b2J\u202e\nlost 5 events";
  const printed = async (format) =>
    (await succeed(local("trace-exec", "-o", format, "--", "/bin/true", hostile))).stdout;
  const [table, json, yaml] = [await printed("table"), await printed("json"), await printed("yaml")];
  for (const text of [table, json, yaml]) expect(text).toMatch(/^[ -~\n]+$/);
  expect(table.trimEnd().split("\n")).toHaveLength(2);
  expect(JSON.parse(json).data.args[1]).toBe(hostile);
  expect(parseAllDocuments(yaml)[0].toJS().data.args[1]).toBe(hostile);
});

it("shows only the chosen fields", async () => {
  const fields = ["--fields", "comm,args", "--", "/bin/true", "a b"];
  expect((await succeed(local("trace-exec", ...fields))).lines.map((line) => line.split(/ {2,}/))).toEqual([
    ["COMM", "ARGS"],
    ["true", "/bin/true 'a b'"],
  ]);
  expect((await succeed(local("trace-exec", "-o", "json", ...fields))).records).toEqual([
    { type: "event", proc: { comm: "true" }, data: { args: ["/bin/true", "a b"] } },
  ]);
});

it("says that it needs privileges when it lacks them", async () => {
  const powerless = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"];
  const { code, stderr } = await run([...powerless, ...local("trace-exec", "--pid", String(process.pid))]);
  expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringMatching(/not permitted.*sudo/) });
  const doctor = await run([...powerless, TRACEGADGET, "doctor", "--local"]);
  expect({ code: doctor.code, stdout: doctor.stdout }).toEqual({
    code: 1,
    stdout: expect.stringMatching(/bpf +FAILED/),
  });
  expect((await succeed([TRACEGADGET, "doctor", "--local"])).stdout).toMatch(/bpf +ok/);
});

it("says at the end, and only then, what the command never loaded", async () => {
  const { stderr } = await run([TRACEGADGET, "run", "trace-gc", "--local", "--", "sleep", "1"]);
  expect(stderr).toBe("no JVM, Python, Go, Node or .NET was loaded by the command\n");
});

it("keeps a shell paused that has run something else before it execs the runtime", async () => {
  const script =
    'import gc, os; gc.disable(); print(sum(it["collections"] for it in gc.get_stats()), flush=True); os._exit(0)';
  const trace = await traceCommand("trace-gc", [
    "sh",
    "-c",
    '/bin/true; exec /usr/bin/python3 -c "$0"',
    script,
  ]);
  expect(trace.events).toHaveLength(Number(/^\d+$/m.exec(trace.stderr)[0]));
});
