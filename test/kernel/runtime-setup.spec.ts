// Real runtimes under --local. test/cluster/runtimes.spec.ts has the same in pods.

import { mkdirSync } from "node:fs";
import { describe, expect, it, onTestFinished } from "vitest";
import { processesIn } from "../../agent/linux/cgroups/subtree.ts";
import { ENGINES } from "../support/bpftrace-engines.ts";
import { makeCgroup, startTrace } from "../support/local-tracing.ts";
import { TRACEGADGET } from "../support/paths.ts";
import { eventually, start, succeed } from "../support/programs.ts";
import { containerUnder, RUNTIMES } from "../support/runtimes.ts";

const SCRIPT = `tracepoint:syscalls:sys_enter_open { printf("%s\\n", str(args.filename)); }
  tracepoint:syscalls:sys_enter_openat { printf("%s\\n", str(args.filename)); }`;
const MAIN = "opener /main 2; mount -t tmpfs own /mnt; echo ready; read _";

async function startScript(engine, cgroup) {
  const env = { ...process.env, TRACEGADGET_BPFTRACE: engine };
  const trace = start([TRACEGADGET, "bpftrace", "--local", "-o", "json", "--cgroup", cgroup, "-e", SCRIPT], {
    env,
  });
  await trace.until(/Tracing with/);
  return trace;
}

describe.each(Object.keys(RUNTIMES))("under %s, renamed", (runtime) => {
  it("does not take a waiting runtime for one of the container's own programs", async () => {
    const top = makeCgroup();
    mkdirSync(`${top}/traced`);
    const container = containerUnder(runtime, top, ["/bin/sleep", "600"]);
    await succeed(container.create);
    onTestFinished(() => succeed(container.delete));
    const trace = await startTrace("trace-gc", ["--cgroup", `${top}/traced`]);
    expect((await trace.stop()).records.map(({ data }) => data.reason)).toEqual(["Waiting"]);
  });

  it("shows all that a container does, and nothing of how it was prepared", async () => {
    const top = makeCgroup();
    const parent = `${top}/traced`;
    mkdirSync(parent);
    const [opens, mounts, execs, ...scripts] = await Promise.all([
      ...["trace-open", "trace-mount", "trace-exec"].map((gadget) =>
        startTrace(gadget, ["--cgroup", parent]),
      ),
      ...ENGINES.map(([, engine]) => startScript(engine, parent)),
    ]);
    const container = containerUnder(runtime, top, ["/bin/sh", "-c", MAIN]);
    const main = start(container.run);
    await main.until(/ready/);
    await succeed(container.exec("/bin/opener", "/entered", "1"));
    await succeed(container.exec("/bin/impostor", "/own"));
    main.child.stdin.end("\n");
    expect((await main.exited).code).toBe(0);
    await Promise.all([opens, mounts, execs, ...scripts].map((trace) => trace.stop()));

    const opened = [
      ...["/main/0/0", "/main/0/1", "/entered/0/0"],
      ...["/own/renamed", "/own/unshared", "/bin/impostor", "/own/from-memory", "/own/orphaned"],
    ];
    expect(opens.events.map(({ data }) => data.path)).toEqual(opened);
    for (const script of scripts) expect(script.messages).toEqual(opened);
    expect(mounts.events.map(({ data }) => `${data.source} ${data.target}`)).toEqual(["own /mnt"]);
    expect(execs.events.map(({ data }) => data.args.slice(0, 2).join(" "))).toEqual([
      "/bin/sh -c",
      "opener /main",
      "mount -t",
      "/bin/opener /entered",
      "/bin/impostor /own",
      "runc /own",
    ]);
  });

  it("leaves a runtime that waits in its container out of a snapshot", async () => {
    const top = makeCgroup();
    const container = containerUnder(runtime, top, ["/bin/sleep", "600"]);
    const snapshot = async () => {
      const flags = ["--local", "-o", "json", "--cgroup", `${top}/traced`];
      return (await succeed([TRACEGADGET, "run", "snapshot-process", ...flags])).events.map(
        ({ proc }) => proc.comm,
      );
    };
    await succeed(container.create);
    onTestFinished(() => succeed(container.delete));
    expect([processesIn(`${top}/traced`).length, await snapshot()]).toEqual([1, []]);
    await succeed(container.start);
    await eventually(async () => expect(await snapshot()).toEqual(["sleep"]));
  });
});
