import { realpathSync } from "node:fs";
import { expect, it } from "vitest";
import { snapshotPython } from "../../test/support/local-tracing.ts";
import { TRACEGADGET } from "../../test/support/paths.ts";
import { run } from "../../test/support/programs.ts";

it("lists each selected process once, with its threads, and its unreaped child", async () => {
  const script = `
import os, threading, time
child = os.fork() or os._exit(0)
os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
for _ in range(2): threading.Thread(target=time.sleep, args=[600], daemon=True).start()
print(child)`;
  const startedMs = Date.now();
  const { events, printed, pid } = await snapshotPython("snapshot-process", script);
  const ofPid = (wanted) => events.filter(({ proc }) => proc.pid === wanted).map(({ data }) => data);
  expect(ofPid(pid)).toMatchObject([
    { ppid: process.pid, state: "sleeping", threads: 3, path: realpathSync("/usr/bin/python3") },
  ]);
  expect(ofPid(pid)[0].ageNs / 1e6).toSatisfy((ms) => ms > 1 && ms < Date.now() - startedMs);
  expect(ofPid(Number(printed))).toMatchObject([{ ppid: pid, state: "zombie", path: null }]);
  expect(events).toHaveLength(2);
});

it("refuses a command, which would not have started yet", async () => {
  const { code, stderr } = await run([TRACEGADGET, "run", "snapshot-process", "--local", "--", "true"]);
  expect([code, stderr]).toEqual([2, expect.stringMatching(/give --cgroup, --pid or --host/)]);
});
