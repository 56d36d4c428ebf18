import { expect, it } from "vitest";
import { inCgroup, makeCgroup, startTrace } from "../support/local-tracing.ts";
import { succeed } from "../support/programs.ts";
import { tcpWorkload } from "../support/tcp-workloads.ts";

it.runIf(process.arch === "x64")("sees a 32-bit program bind, connect and accept", async () => {
  const cgroup = makeCgroup();
  const traces = await Promise.all(
    ["trace-bind", "trace-tcp"].map((it) => startTrace(it, ["--cgroup", cgroup])),
  );
  await succeed(inCgroup(cgroup, tcpWorkload("calls32")));
  const [binds, connections] = await Promise.all(traces.map(async (trace) => (await trace.stop()).events));
  expect(binds.map(({ data }) => data.port)).toEqual([2000, 2001]);
  const starts = connections.map(({ data }) => data).filter(({ operation }) => operation !== "close");
  expect(starts).toMatchObject(
    [2000, 2001].flatMap((port) => [
      { operation: "connect", peerPort: port, error: "ENETUNREACH" },
      { operation: "connect", peerPort: port, error: null },
      { operation: "accept", localPort: port },
    ]),
  );
});
