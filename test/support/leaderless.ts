import { copyFileSync, realpathSync, writeFileSync } from "node:fs";
import { onTestFinished } from "vitest";
import { inCgroup, makeCgroup } from "./local-tracing.ts";
import { TRACEGADGET, workload } from "./paths.ts";
import { start, temporaryFolder } from "./programs.ts";

/** A copy of a workload that no other test maps or probes. */
export function ownCopy(name) {
  const path = `${realpathSync(temporaryFolder())}/${name}`;
  copyFileSync(workload(name), path);
  return path;
}

/** Starts test/workloads/leaderless.c. Unless it `stays`, its main thread has exited by the time that this resolves. */
export async function startLeaderless({ stays = false, cgroup = makeCgroup(), wrapper = [] } = {}) {
  const path = ownCopy("leaderless");
  const program = start(inCgroup(cgroup, [...wrapper, path, ...(stays ? ["stay"] : [])]));
  await program.until(/ready/);
  return Object.assign(program, { path, cgroup, pid: program.child.pid });
}

/** Starts a shell that reads commands. Whatever it leaves running ends with the test. */
export function startShell() {
  const cgroup = makeCgroup();
  const shell = start(inCgroup(cgroup, ["/bin/sh"]));
  onTestFinished(() => writeFileSync(`${cgroup}/cgroup.kill`, "1"));
  return Object.assign(shell, { cgroup, pid: shell.child.pid });
}

/** Starts trace, argdist or bpftrace, and resolves once its probes are attached. */
export async function startTool(tool, args, options) {
  const trace = start([TRACEGADGET, tool, "--local", "-o", "json", ...args], options);
  await trace.until(/Tracing with/);
  return trace;
}
