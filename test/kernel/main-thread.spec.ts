import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { ownCopy, startLeaderless, startShell, startTool } from "../support/leaderless.ts";
import { makeCgroup, PRIVATE_NETWORK, startTrace } from "../support/local-tracing.ts";
import { TRACEGADGET } from "../support/paths.ts";
import { succeed } from "../support/programs.ts";
import { totals } from "../support/summaries.ts";

const local = async (...args) => succeed([TRACEGADGET, ...args, "--local", "-o", "json"]);

it("probes a process whose main thread has exited, its children, and a library that it loads later", async () => {
  const [program, library] = [await startLeaderless(), ownCopy("libtick.so")];
  const trace = await startTool("trace", [
    ...["--pid", String(program.pid), "-U"],
    `p:${program.path}:serve "serve %d", arg1`,
    `r:${program.path}:serve "gave %d", retval`,
    `u:${program.path}:served "served %d", arg1`,
    `u:${library}:tick "tick %d", arg1`,
  ]);
  await program.ask(`load ${library}`);
  await trace.until(/tracing libtick/);
  for (const line of ["serve 1", "call tick", "fork"]) await program.ask(line);
  await trace.stop();
  const once = ["serve 1", "served 1", "gave 2"];
  expect(trace.messages).toEqual([...once, "tick 7", ...once]);
  expect(trace.events.map(({ proc }) => proc.pid === program.pid).lastIndexOf(true)).toBe(3);
  expect(trace.events.map(({ data }) => data.userStack[0].replace(/\+.*/, ""))).toEqual(
    "serve serve obey tick serve serve obey".split(" "),
  );
});

it("shows such a process once, as it is now, after it has moved to another cgroup and user", async () => {
  const [cgroup, program] = [makeCgroup(), await startLeaderless({ wrapper: PRIVATE_NETWORK })];
  for (const line of ["own-files /usr", "user 1234"]) await program.ask(line);
  writeFileSync(`${cgroup}/cgroup.procs`, String(program.pid));
  const [processes, files, probes, packets] = await Promise.all([
    local("run", "snapshot-process", "--cgroup", cgroup),
    local("run", "snapshot-files", "--cgroup", cgroup),
    local("tplist", "--cgroup", cgroup, "-l", "leaderless"),
    startTrace("capture-packets", ["--cgroup", cgroup]).then((trace) => trace.stop()),
  ]);
  const proc = { pid: program.pid, comm: "leaderless", uid: 1234 };
  expect(processes.events).toMatchObject([
    { proc, data: { ppid: process.pid, state: "sleeping", path: program.path, mainThreadExited: true } },
  ]);
  expect(files.events.map(({ data }) => `${data.fd} ${data.path ?? data.type}`).sort()).toEqual([
    "0 /usr",
    "0 socket",
    "1 socket",
    "2 socket",
  ]);
  expect(files.events).toMatchObject(Array(4).fill({ proc }));
  expect(probes.records).toMatchObject([{ data: { provider: "leaderless", name: "served" } }]);
  expect(packets.notices).toMatchObject([{ data: { reason: "Attached" } }]);
});

it("counts for a process's descendants with --pid, also after their parent has exited", async () => {
  const path = ownCopy("leaderless");
  const shell = startShell();
  // Each copy obeys the lines in a named pipe. The subshells exit at once, which leaves their children to init.
  const copy = (name) => `mkfifo ${path}.${name}; ${path} <>${path}.${name} &`;
  await shell.ask(copy("present"));
  const trace = await startTool("argdist", [
    "--pid",
    String(shell.child.pid),
    "-C",
    `p:${path}:serve(int n):int:n`,
  ]);
  for (const line of [copy("future"), `(${copy("orphan")})`]) await shell.ask(line);
  for (const [index, name] of ["present", "future", "orphan"].entries()) {
    await shell.ask(`echo serve ${index + 1} >${path}.${name}`);
    await shell.ask(`echo exec /bin/echo >${path}.${name}`);
  }
  await succeed([path, "brief"]);
  expect(totals((await trace.stop()).summaries)).toEqual({ 1: 3, 2: 2, 3: 1 });
});
