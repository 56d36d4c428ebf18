// Containers that make cgroups of their own: deep, countless, short-lived, or named like other containers.

import { existsSync, mkdirSync, rmdirSync } from "node:fs";
import { basename, dirname } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { CgroupTree } from "../../agent/cluster/cgroup-tree.ts";
import { ENGINES } from "../support/bpftrace-engines.ts";
import { asExpected, CGROUPFS, FakePod, startNode } from "../support/fake-kubelet.ts";
import { inCgroup, makeCgroup, startTrace, traceCommand } from "../support/local-tracing.ts";
import { ROOT, TRACEGADGET, workload } from "../support/paths.ts";
import { start, succeed } from "../support/programs.ts";

const LONG_NAME = "n".repeat(250);

/** A command line that makes cgroups one inside the other, and runs in the last. No path could name that. */
const nested = (top, levels, name, argv) => [
  "/usr/bin/python3",
  "-S",
  "-c",
  `import os, sys
os.chdir(sys.argv[1])
for _ in range(${levels}):
    os.makedirs(b"${name}", exist_ok=True); os.chdir(b"${name}")
with open("cgroup.procs", "w") as procs: procs.write(str(os.getpid()))
os.chdir("/"); os.execv(sys.argv[2], sys.argv[2:])`,
  top,
  ...argv,
];

async function startPods(version, spec, options) {
  const node = await startNode(CGROUPFS, version, spec);
  const [odd, plain] = [new FakePod(node, "odd", options), new FakePod(node, "plain")].map((pod) =>
    pod.start("app"),
  );
  /** Ends the trace once the plain container has run too. */
  const finish = async () => {
    await succeed(inCgroup(plain, ["/bin/true", "plain/app"]));
    node.scope.refresh();
    const { problems } = node.tracer.coverage();
    await node.tracer.stop();
    return {
      named: node.named(),
      problems: problems.map(({ pod, reason, message }) => `${pod} ${reason}: ${message}`),
    };
  };
  return { node, odd, plain, finish };
}

const BOTH = asExpected(["odd/app", "plain/app"]);
const listed = (cause) => [expect.stringMatching(new RegExp(`^odd TooManyCgroups: .*${cause}`))];

describe.each([1, 2])("in a pod, preferring cgroup v%i", (version) => {
  it("traces a task below 17 long names that are not UTF-8, and finds it after a restart", async () => {
    const { node, odd, finish } = await startPods(version);
    const task = start(nested(odd, 17, `\\xff${LONG_NAME}`, ["/bin/sh", "-c", "echo ready; read _"]));
    await task.until(/ready/);
    expect(node.scope.workloads().flatMap((it) => it.processes())).toEqual([task.child.pid]);
    const restarted = new CgroupTree(node.scope.hierarchy, node.root);
    expect(restarted.get(node.scope.workloads()[0].id).inner.trouble).toBeUndefined();
    expect(await finish()).toEqual({ named: ["-c = odd/app", "plain/app = plain/app"], problems: [] });
  });

  it("traces a task 300 levels down, and says that not every gadget would", async () => {
    const { odd, finish } = await startPods(version);
    await succeed(nested(odd, 300, "n", ["/bin/true", "odd/app"]));
    expect(await finish()).toEqual({ named: BOTH, problems: listed("more than 31 levels") });
  });
});

it.each(["", "burstable"])("hears only a ration of a flood of cgroups in QoS class '%s'", async (qos) => {
  const { node, odd, finish } = await startPods(2, {}, { qos });
  let changes = 0;
  node.index.tree.changed.listen(() => changes++);
  // Nothing is read meanwhile, and unrationed this would fill the ring several times over.
  for (let number = 0; number < 12_000; number++) {
    mkdirSync(`${odd}/brief`);
    rmdirSync(`${odd}/brief`);
  }
  node.scope.refresh();
  expect(changes).toBe(1);
  await succeed(nested(odd, 1, "last", ["/bin/true", "odd/app"]));
  expect(await finish()).toEqual({ named: BOTH, problems: listed("too quickly") });
});

it("lists a container with 1,500 cgroups for as long as it has them", async () => {
  vi.useFakeTimers({ toFake: ["Date", "setInterval", "clearInterval"] });
  onTestFinished(() => vi.useRealTimers());
  const { node, odd, finish } = await startPods(2);
  const children = Array.from({ length: 1500 }, (_, number) => `${odd}/${number}`);
  for (const child of children) mkdirSync(child);
  await succeed(inCgroup(children.at(-1), ["/bin/true", "odd/app"]));
  await vi.advanceTimersByTimeAsync(10_000);
  expect(node.tracer.coverage()).toMatchObject({
    containers: { selected: 2, traced: 1, failed: 1 },
    problems: [{ pod: "odd", message: expect.stringContaining("more than 1024 cgroups") }],
  });
  for (const child of children) rmdirSync(child);
  node.scope.refresh();
  await vi.advanceTimersByTimeAsync(40_000);
  expect(await finish()).toEqual({ named: BOTH, problems: [] });
});

it.each(["", "burstable"])("ignores cgroups named like another pod's, in QoS class '%s'", async (qos) => {
  const { node, odd, plain, finish } = await startPods(2, {}, { qos });
  const hidden = new FakePod(node, "hidden", { namespace: "bank" }).start("app");
  const lookalikes = [plain, hidden].flatMap((it) => [
    basename(it),
    `${basename(dirname(it))}/${basename(it)}`,
  ]);
  for (const name of lookalikes) {
    mkdirSync(`${odd}/${name}`, { recursive: true });
    await succeed(inCgroup(`${odd}/${name}`, ["/bin/true", "odd/app"]));
  }
  await succeed(inCgroup(hidden, ["/bin/true", "hidden/app"]));
  expect(await finish()).toEqual({
    named: asExpected([...Array(4).fill("odd/app"), "plain/app"]),
    problems: [],
  });
});

it("still runs a gadget as the first release built it, whose events carry the task's own cgroup", async () => {
  vi.stubEnv("TRACEGADGET_GADGET_PATH", `${ROOT}/test/released`);
  onTestFinished(() => vi.unstubAllEnvs());
  const { node, odd, finish } = await startPods(2, { gadget: "released-exec" });
  await succeed(
    inCgroup(new FakePod(node, "hidden", { namespace: "bank" }).start("app"), ["/bin/true", "hidden/app"]),
  );
  await succeed(nested(odd, 31, "n", ["/bin/true", "odd/app"]));
  expect(await finish()).toEqual({ named: BOTH, problems: [] });
});

describe("with --local", () => {
  const OPENER = workload("opener");

  async function startAll(target) {
    const script = 'tracepoint:syscalls:sys_enter_open { printf("%s\\n", str(args.filename)); }';
    const scripts = ENGINES.map(([, engine]) =>
      start([TRACEGADGET, "bpftrace", "--local", "-o", "json", "-e", script, ...target], {
        env: { ...process.env, TRACEGADGET_BPFTRACE: engine },
      }),
    );
    const gadget = await startTrace("trace-open", target);
    for (const each of scripts) await each.until(/Tracing with/);
    return async () => {
      await Promise.all([gadget, ...scripts].map((trace) => trace.stop()));
      const paths = [gadget.events.map(({ data }) => data.path), ...scripts.map(({ messages }) => messages)];
      return paths.map((own) => own.filter((path) => path.endsWith("/0/0")));
    };
  }

  it("gadgets and scripts trace a cgroup's tasks at any depth, and no other's", async () => {
    const [cgroup, other] = [makeCgroup(), makeCgroup()];
    const stop = await startAll(["--cgroup", cgroup]);
    const depths = [7, 8, 9, 32, 62, 63, 64, 200];
    for (const top of [cgroup, other])
      for (const depth of depths) await succeed(nested(top, depth, LONG_NAME, [OPENER, `/${depth}`, "1"]));
    expect(await stop()).toEqual(Array(3).fill(depths.map((depth) => `/${depth}/0/0`)));
  });

  it("gadgets and scripts trace a process's descendants 60 generations down", async () => {
    const descend = `down() { if [ $1 = 0 ]; then ${OPENER} /last 1; else (down $(($1 - 1)); :); fi; }`;
    const shell = start(["/bin/sh", "-c", `${descend}; read _; down 59; echo done; read _`]);
    const stop = await startAll(["--pid", String(shell.child.pid)]);
    await succeed([OPENER, "/unrelated", "1"]);
    await shell.ask("");
    expect(await stop()).toEqual(Array(3).fill(["/last/0/0"]));
  });

  it("says so when the chosen cgroup itself lies too deep", async () => {
    const cgroup = `${makeCgroup()}${"/n".repeat(70)}`;
    mkdirSync(cgroup, { recursive: true });
    const trace = await startTrace("trace-open", ["--cgroup", cgroup]);
    await trace.stop();
    expect(trace.notices).toMatchObject([{ data: { reason: "TooManyCgroups" } }]);
  });

  it("removes the cgroups that a command has left, however long their path", async () => {
    const own = `$(awk '$3 == "cgroup2" { print $2; exit }' /proc/mounts)$(sed -n 's/^0:://p' /proc/self/cgroup)`;
    const [python, ...args] = nested("", 17, LONG_NAME, []).slice(0, -1);
    const script = `echo "in ${own}"; exec "$@" "${own}" ${OPENER} /deep 1`;
    const trace = await traceCommand("trace-open", ["/bin/sh", "-c", script, "sh", python, ...args]);
    const [, cgroup] = /^in (\S+)/m.exec(trace.stderr);
    expect(trace.events.at(-1).data.path).toBe("/deep/0/0");
    expect([dirname(cgroup), cgroup].map(existsSync)).toEqual([true, false]);
  });
});
