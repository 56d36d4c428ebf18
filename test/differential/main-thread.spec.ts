// Each tool on a process whose main thread exits, judged by what the process was told to do or by its own count.
import { describe, expect, it } from "vitest";
import { statusField } from "../../agent/linux/process/process-status.ts";
import { ENGINES } from "../support/bpftrace-engines.ts";
import { CGROUPFS, FakePod, startNode } from "../support/fake-kubelet.ts";
import { ownCopy, startLeaderless, startShell, startTool } from "../support/leaderless.ts";
import { inCgroup, makeCgroup, startTrace } from "../support/local-tracing.ts";
import { TRACEGADGET } from "../support/paths.ts";
import { eventually, start, succeed, temporaryFolder } from "../support/programs.ts";
import { countOf, rowsUnder, totals } from "../support/summaries.ts";

const EXIT_THREAD = process.arch === "x64" ? 60 : 93;

describe.each([
  ["before the trace", false],
  ["during the trace", true],
])("when the main thread exits %s", (_, stays) => {
  it.each([1, 2, "pid"])(
    "argdist follows the process, and an exec by another thread, selected by %s",
    async (by) => {
      const program = await startLeaderless({ stays, cgroup: makeCgroup(by === 1 ? 1 : 2) });
      const twin = ownCopy("leaderless-twin");
      const trace = await startTool("argdist", [
        ...(by === "pid" ? ["--pid", String(program.pid)] : ["--cgroup", program.cgroup]),
        ...["-C", `r:${program.path}:serve():int:$retval`, "-C", `u:${twin}:served():int:arg1`],
      ]);
      for (const line of [...(stays ? ["leave"] : []), "serve 2", `exec ${twin}`]) await program.ask(line);
      await trace.until(/tracing leaderless-twin/);
      await program.ask("serve 1");
      program.child.stdin.end();
      await (by === "pid" ? trace.exited : trace.stop());
      expect(totals(trace.summaries)).toEqual({ 1: 1, 2: 1, 4: 1 });
    },
  );

  it("trace-gc reports the collections that CPython counts, and profile-offcpu names its frames", async () => {
    const script = `
import ctypes, gc, os, sys, threading
def work():
    print("ready")
    for line in sys.stdin:
        if line == "leave\\n": may_leave.set()
        while may_leave.is_set() and os.path.exists("/proc/self/exe"): pass
        print(gc.collect() if line == "collect\\n" else "done")
    os._exit(0)
gc.disable(); may_leave = threading.Event(); threading.Thread(target=work).start()
may_leave.wait(); ctypes.CDLL(None).syscall(${EXIT_THREAD}, 0)`;
    const cgroup = makeCgroup();
    const program = start(inCgroup(cgroup, ["/usr/bin/python3", "-S", "-u", "-c", script]));
    await program.until(/ready/);
    if (!stays) await program.ask("leave");
    const [trace, sleeps] = await Promise.all([
      startTrace("trace-gc", ["--cgroup", cgroup]),
      startTrace("profile-offcpu", ["--cgroup", cgroup, "--top", "0"]),
    ]);
    for (const line of ["collect", "leave", "collect", "collect"]) await program.ask(line);
    await Promise.all([trace.stop(), sleeps.stop()]);
    expect(trace.events).toMatchObject(
      Array(3).fill({ proc: { pid: program.child.pid }, data: { generation: 2 } }),
    );
    expect([trace.lost, trace.notices.map(({ data }) => data.reason)]).toEqual([0, ["Attached"]]);
    expect(rowsUnder(sleeps.summaries, /read \[.*libc/)).not.toEqual([]);
  });
});

describe.each(ENGINES)("with bpftrace %s", (_, engine) => {
  const env = { ...process.env, TRACEGADGET_BPFTRACE: engine };

  it("probes a process whose main thread has exited, by each way of naming its files", async () => {
    const program = await startLeaderless();
    const script = `uprobe:/proc/$container_pid/exe:serve /pid == $container_pid/ { @entry[arg0] = count(); }
      uretprobe:leaderless:serve { @result = sum(retval); }
      usdt:${program.path}:leaderless:served { @served = sum(arg0); }`;
    const trace = await startTool("bpftrace", ["--cgroup", program.cgroup, "-e", script], { env });
    await program.ask("serve 3");
    const { summaries } = await trace.stop();
    expect([
      totals(summaries, "@entry"),
      countOf(summaries, "@result"),
      countOf(summaries, "@served"),
    ]).toEqual([{ 1: 1, 2: 1, 3: 1 }, 12, 6]);
  });

  it("traces a process's children with --pid, and its orphans once it has restarted for them", async () => {
    const [path, shell] = [ownCopy("leaderless"), startShell()];
    const copy = (name) => `mkfifo ${path}.${name}; ${path} <>${path}.${name} &`;
    await shell.ask(copy("present"));
    const script = `uprobe:${path}:serve { if (arg0 > 1) { @[arg0] = count(); } else { printf("served\\n"); } }`;
    const trace = await startTool("bpftrace", ["--pid", String(shell.pid), "-e", script], { env });
    for (const line of [copy("future"), `(${copy("orphan")})`]) await shell.ask(line);
    await trace.until(/Restarted/);
    await eventually(async () => {
      await shell.ask(`echo serve 1 >${path}.orphan`);
      expect(trace.messages).toContain("served");
    });
    for (const [index, name] of ["present", "future", "orphan"].entries())
      await shell.ask(`echo serve ${index + 2} >${path}.${name}`);
    expect(totals((await trace.stop()).summaries)).toEqual({ 2: 3, 3: 2, 4: 1 });
  });
});

it("sends a script's last interval when its only container is deselected", async () => {
  const path = ownCopy("leaderless");
  const bpftrace = `uprobe:${path}:serve { @ = count(); } interval:s:3600 { print(@); clear(@); }`;
  const node = await startNode(CGROUPFS, 2, { gadget: undefined, bpftrace });
  const pod = new FakePod(node, "pod");
  const program = start(inCgroup(pod.start("app"), [path]));
  await eventually(() => expect(node.tracer.coverage().containers.traced).toBe(1));
  await program.until(/ready/);
  await program.ask("serve 5");
  pod.metadata.labels = {};
  pod.publish();
  const printed = () => node.frames.flatMap(({ print }) => print?.entries ?? []).map(([, count]) => count);
  await eventually(() => expect(printed()).toEqual([5]));
  await node.tracer.stop();
  expect(printed()).toEqual([5]);
});

it("probes a library from its first call when a command loads it without its main thread", async () => {
  const [path, library] = [ownCopy("leaderless"), ownCopy("libtick.so")];
  const argv = [TRACEGADGET, "trace", "--local", "-o", "json", `u:${library}:tick "%d", arg1`, "--", path];
  expect((await succeed(argv, { input: `load ${library}\ncall tick\n` })).messages).toEqual(["7"]);
});

it("names the frames of two programs that have had the same pid", async () => {
  const [cgroup, first, twin] = [makeCgroup(), ownCopy("leaderless"), ownCopy("leaderless-twin")];
  const trace = await startTrace("profile-offcpu", [
    "--cgroup",
    cgroup,
    "--top",
    "0",
    "--param",
    "interval=1h",
  ]);
  const script = `
import ctypes, os, struct, subprocess
first = subprocess.Popen(["${first}", "brief"]); first.wait()
wanted = ctypes.c_int(first.pid)
# This is clone3, with SIGCHLD and set_tid.
child = ctypes.PyDLL(None).syscall(435, struct.pack("10Q", 0, 0, 0, 0, 17, 0, 0, 0, ctypes.addressof(wanted), 1), 80)
if child == 0: os.execv("${twin}", ["twin", "brief"])
assert os.waitpid(child, 0) == (first.pid, 0)`;
  await succeed(inCgroup(cgroup, ["/usr/bin/python3", "-S", "-c", script]));
  const naps = rowsUnder((await trace.stop()).summaries, /^nap/).map(({ key }) => key.at(-1)[0]);
  expect(naps.sort()).toEqual([`nap_of_first [${first}]`, `nap_of_twin [${twin}]`]);
});

// Node's probes are attached to one process at a time, which the kernel ties to one of its threads.
it.each([false, true])(
  "trace-gc follows a worker of Node whose main thread exits (during the trace: %s)",
  async (stays) => {
    const [cgroup, library] = [makeCgroup(), `${temporaryFolder()}/leave.so`];
    const source = `#include <signal.h>\n#include <unistd.h>
    static void leave(int signal) { syscall(${EXIT_THREAD}, 0); }
    __attribute__((constructor)) static void prepare(void) { signal(SIGPWR, leave); }`;
    await succeed(["gcc", "-shared", "-fPIC", "-x", "c", "-o", library, "-"], { input: source });
    const worker = `const fs = require("fs");
    for (fs.writeSync(1, "ready\\n"); fs.readSync(0, Buffer.alloc(99)); fs.writeSync(1, "done\\n")) gc();`;
    const script = `new (require("worker_threads").Worker)(${JSON.stringify(worker)}, { eval: true })`;
    const env = { ...process.env, LD_PRELOAD: library };
    const node = start(inCgroup(cgroup, [process.execPath, "--expose-gc", "-e", script]), { env });
    await node.until(/ready/);
    const leave = async () => {
      node.child.kill("SIGPWR");
      await eventually(() => expect(statusField(node.child.pid, "State")).toBe("Z"));
    };
    if (!stays) await leave();
    const trace = await startTrace("trace-gc", ["--cgroup", cgroup, "--filter", 'data.cause == "testing"']);
    let asked = 1;
    await node.ask("");
    await eventually(() => expect(trace.events).toHaveLength(1));
    if (stays) await leave();
    await eventually(async () => {
      asked++;
      await node.ask("");
      expect(trace.events.length).toBeGreaterThan(1);
    });
    await trace.stop();
    expect(trace.events.length + trace.lost).toBeGreaterThanOrEqual(asked);
  },
);
