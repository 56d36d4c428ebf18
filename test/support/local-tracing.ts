import { randomUUID } from "node:crypto";
import { mkdirSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { findHierarchy, ownMembership } from "../../agent/linux/cgroups/hierarchy.ts";
import { removeSubtree } from "../../agent/linux/cgroups/subtree.ts";
import { TRACEGADGET } from "./paths.ts";
import { eventually, start, succeed, temporaryFolder } from "./programs.ts";

export function removeCgroup(path) {
  if (!removeSubtree(path)) throw new Error(`${path} is still in use`);
}

/** A cgroup below our own that lasts for the test. Only what the test puts there is traced. */
export function makeCgroup(version = 2) {
  const hierarchy = findHierarchy("/sys/fs/cgroup", version);
  const path = join(hierarchy.path, ownMembership(hierarchy).path, `tracegadget-test-${randomUUID()}`);
  mkdirSync(path);
  onTestFinished(() => eventually(() => removeCgroup(path)));
  return path;
}

/** A command line that runs in a cgroup from its first instruction. */
export const inCgroup = (cgroup, argv) => [
  "/bin/sh",
  "-c",
  'echo $$ >"$0/cgroup.procs" && exec "$@"',
  cgroup,
  ...argv,
];

/** argdist and trace have commands of their own, and take their specifiers among the flags. */
const commandFor = (gadget) => (["argdist", "trace"].includes(gadget) ? [gadget] : ["run", gadget]);
const localRun = (gadget, flags) => [TRACEGADGET, ...commandFor(gadget), "--local", "-o", "json", ...flags];

export const traceCommand = (gadget, command, flags = [], options = {}) =>
  succeed([...localRun(gadget, flags), "--", ...command], options);

/** Resolves once the probes are attached. */
export async function startTrace(gadget, flags) {
  const trace = start(localRun(gadget, flags));
  await trace.until(/Tracing with/);
  return trace;
}

export const params = (values) =>
  Object.entries(values).flatMap(([name, value]) => ["--param", `${name}=${value}`]);

/** Runs argdist or trace on a command. */
export const probeCommand = (tool, args, command) =>
  succeed([TRACEGADGET, tool, "--local", "-o", "json", ...args, "--", ...command]);

/**
 * Runs some Python twice under a trace, first unselected and then selected, and gives the events'
 * data with what the second run printed. Any leak from the first doubles the events.
 */
export async function tracePython(gadget, script, { flags = [], wrapper = [] } = {}) {
  const cgroup = makeCgroup();
  const trace = await startTrace(gadget, ["--cgroup", cgroup, ...flags]);
  const command = [...wrapper, "/usr/bin/python3", "-S", "-c", script];
  await succeed(command, { cwd: temporaryFolder() });
  const folder = realpathSync(temporaryFolder());
  const { stdout, child } = await succeed(inCgroup(cgroup, command), { cwd: folder });
  const { events, summaries, lost } = await trace.stop();
  if (lost > 0) throw new Error(`${lost} events were lost`);
  return {
    events,
    summaries,
    data: events.map(({ data }) => data),
    printed: stdout.trim(),
    folder,
    pid: child.pid,
  };
}

/** Gives a workload a network of its own, with nothing but loopback. */
export const PRIVATE_NETWORK = [
  "unshare",
  "--net",
  "sh",
  "-c",
  '/bin/busybox ip link set lo up && exec "$@"',
  "sh",
];

/** Takes a snapshot while some Python runs twice, selected and not. Gives what the selected one printed. */
export async function snapshotPython(gadget, script, wrapper = [], flags = []) {
  const [cgroup, folder] = [makeCgroup(), realpathSync(temporaryFolder())];
  const command = [...wrapper, "/usr/bin/python3", "-S", "-u", "-c", `${script}\nprint("ready"); input()`];
  const programs = [
    start(inCgroup(cgroup, command), { cwd: folder }),
    start(command, { cwd: temporaryFolder() }),
  ];
  for (const program of programs) await program.until(/ready/);
  const { events } = await succeed(localRun(gadget, ["--cgroup", cgroup, ...flags]));
  for (const { child } of programs) child.stdin.end("\n");
  return {
    events,
    data: events.map(({ data }) => data),
    printed: programs[0].lines[0],
    folder,
    pid: programs[0].child.pid,
  };
}

/**
 * Starts some Python twice, selected and not, each in a network of its own. `run` has both go through
 * the script, and gives what the selected one printed.
 */
export async function waitingPython(script, wrapper = PRIVATE_NETWORK) {
  const cgroup = makeCgroup();
  const gated = `print("ready"); input()\n${script}\nprint("done"); input()`;
  const command = [...wrapper, "/usr/bin/python3", "-S", "-u", "-c", gated];
  const programs = [inCgroup(cgroup, command), command].map((argv) =>
    start(argv, { cwd: temporaryFolder() }),
  );
  for (const program of programs) await program.until(/^ready/);
  const run = async () => {
    for (const program of programs) program.child.stdin.write("\n");
    for (const program of programs) await program.until(/^done$/m);
    return programs[0].lines.slice(1, -1).join("\n");
  };
  return { flags: ["--cgroup", cgroup], pid: programs[0].child.pid, run };
}

export async function traceWaitingPython(gadget, script, { flags = [], wrapper } = {}) {
  const python = await waitingPython(script, wrapper);
  const trace = await startTrace(gadget, [...python.flags, ...flags]);
  const printed = await python.run();
  await trace.stop();
  return { trace, printed, data: trace.events.map(({ data }) => data), pid: python.pid };
}
