// Runs one of the scripts in ../programs under some gadgets and under independent witnesses, all at once.
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { inCgroup, makeCgroup, startTrace } from "../../support/local-tracing.ts";
import { ROOT } from "../../support/paths.ts";
import { eventually, start, succeed, temporaryFolder } from "../../support/programs.ts";
import { decodePackets, startCapture } from "./packets.ts";
import { parseStrace, STRACE_FLAGS } from "./strace.ts";

export const SERVERS = ["nginx", "postgresql", "redis", "curl", "git", "go", "java", "node"];
export const PROGRAMS = [...SERVERS, "tar", "cp", "mount"];

const RUN_PROGRAM = `${ROOT}/test/differential/run-program`;
const STOPPED = "--- stopped by SIGSTOP ---\n";

/** The folder of each program that fetch-programs knows, such as `FOLDERS.NGINX`. */
export const FOLDERS = Object.fromEntries(
  execFileSync(`${ROOT}/test/differential/fetch-programs`, { encoding: "utf8" })
    .trim()
    .split("\n")
    .map((line) => line.split(/=(.*)/, 2)),
);

/** A network with only loopback, in which shop.example is this machine, and mounts that nobody else sees. */
const APART = [
  ...["unshare", "--net", "--mount", "--ipc", "sh", "-c"],
  'ip link set lo up && mount --no-mtab --bind hosts /etc/hosts && exec "$@"',
  "sh",
];

/** Starts the script under strace, which stays outside the cgroup, and waits until the script has stopped itself. */
async function startStopped(program, { cgroup, folder, env, straceFlags }) {
  const log = join(temporaryFolder(), "strace.log");
  const strace = [`${FOLDERS.STRACE}/bin/strace`, ...STRACE_FLAGS, ...straceFlags, "-o", log];
  const script = start([...APART, ...strace, ...inCgroup(cgroup, [RUN_PROGRAM, program, "work"])], {
    cwd: folder,
    env,
  });
  onTestFinished(() => writeFileSync(join(cgroup, "cgroup.kill"), "1"));
  const readLog = () => (existsSync(log) ? readFileSync(log, "latin1") : "");
  await eventually(() => {
    if (!readLog().includes(STOPPED)) throw new Error(`${program} has not started: ${script.stderr}`);
  });
  const before = readLog();
  const pid = Number.parseInt(before, 10);
  return { script, pid, readStrace: () => parseStrace(readLog().slice(before.length)) };
}

/** README.md describes the options and the result. */
export async function observe(program, gadgets, options = {}) {
  const { capture = false, whileServing, straceFlags = [] } = options;
  const [cgroup, folder] = [makeCgroup(), realpathSync(temporaryFolder())];
  // The servers' workers are not root.
  chmodSync(folder, 0o755);
  const env = {
    PATH: "/usr/sbin:/usr/bin:/sbin:/bin",
    HOME: folder,
    MODULES: `${ROOT}/node_modules`,
    ...FOLDERS,
    ...(whileServing ? { HOLD: "1" } : {}),
    ...options.env,
  };
  await succeed([RUN_PROGRAM, program, "prepare"], { cwd: folder, env });
  const { script, pid, readStrace } = await startStopped(program, { cgroup, folder, env, straceFlags });
  const enter = ["nsenter", `--net=/proc/${pid}/ns/net`];

  // The script's namespace would end with it, so the capture's last packet goes in through a process that stays.
  const keeper = start([...enter, "sh", "-c", "echo ready; read _"]);
  await keeper.until(/ready/);
  enter[1] = `--net=/proc/${keeper.child.pid}/ns/net`;
  const packetFile = join(temporaryFolder(), "packets.pcapng");
  const stopCapture = capture ? await startCapture(enter, packetFile) : undefined;
  await options.beforeTracing?.({ cgroup });
  const traces = {};
  for (const [gadget, flags] of Object.entries(gadgets))
    traces[gadget] = await startTrace(gadget, ["--cgroup", cgroup, ...flags]);

  process.kill(pid, "SIGCONT");
  if (whileServing) {
    await script.until(/^holding$/m);
    await whileServing({ cgroup, enter, folder, pid });
  }
  script.child.stdin.end("\n");
  await script.exited;
  if (script.code !== 0) throw new Error(`${program} ended with ${script.code}:\n${script.stderr}`);
  await stopCapture?.();
  for (const [gadget, trace] of Object.entries(traces)) {
    await trace.stop();
    if (trace.code !== 0) throw new Error(`${gadget} ended with ${trace.code}:\n${trace.stderr}`);
    if (trace.lost > 0) throw new Error(`${gadget} lost ${trace.lost} events`);
  }
  return {
    traces,
    ...readStrace(),
    packets: (filter, fields, flags) => decodePackets(packetFile, filter, fields, flags),
    log: (name) => readFileSync(join(folder, name), "utf8"),
    folder,
    pid,
  };
}
