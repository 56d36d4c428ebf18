import { constants } from "node:os";
import { afterAll, beforeAll, expect, it } from "vitest";
import { container, idle, install, Namespace, nodeNames, pod, trace } from "../support/cluster.ts";
import { reconfigureAgents } from "../support/installing.ts";
import { accountOf, NUMBERED_TRACE, numberedPod } from "../support/numbered.ts";
import { eventually } from "../support/programs.ts";
import { agentOn, besideAgent, system } from "../support/system-pods.ts";

beforeAll(async () => {
  await system("create", "configmap", "test-crash", "--from-file=build/test/gadgets/test-crash");
  await reconfigureAgents("gadgetConfigMaps={test-crash},quotas.cpuPerTrace=2000m");
});
afterAll(async () => {
  await install();
  await system("delete", "configmap", "test-crash");
  // The kubelet would wait ever longer to restart these agents.
  await system("delete", "pods", "-l", "app.kubernetes.io/component=agent", "--wait=false");
});

const agentStatus = async (node) => (await agentOn(node)).status.containerStatuses[0];

/** Waits for a moment at which the agent is working for the trace, which is when a kill could be blamed on it. */
const killDuring = (uid) => `for (;;) {
  process.kill(pid, "SIGSTOP");
  while (!read("/proc/" + pid + "/stat").includes(") T "));
  if (read("/run/tracegadget/work-mark").split("\\n")[0].includes('"running":"${uid}')) break;
  process.kill(pid, "SIGCONT");
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 7);
} process.kill(pid, "SIGKILL");`;

it("sets aside a trace that keeps crashing an agent, and no other, nor one under which the agent is killed", async (context) => {
  const [shop, bank] = [await Namespace.create(context), await Namespace.create(context)];
  const [crashing, killed] = await nodeNames();
  await Promise.all([
    shop.startPods(
      pod("a", [container("app", "while :; do /bin/true; sleep 0.2; done", "busybox")], {
        nodeName: crashing,
      }),
      pod("b", [idle()], { nodeName: killed }),
    ),
    bank.startPods(numberedPod(crashing), numberedPod(killed)),
  ]);
  const busy = `"a"${'.replace("a","aaaaaaaaaa")'.repeat(5)}.size() > 0 && ${NUMBERED_TRACE.filter}`;
  await bank.startTrace("innocent", { ...NUMBERED_TRACE, filter: busy });
  const { uid } = (await bank.get("tg", "innocent")).metadata;
  const culprit = trace("culprit", { gadget: "test-crash", params: { signal: constants.signals.SIGSEGV } });
  await eventually(() => shop.apply(culprit));

  for (const restarts of [1, 2, 3]) {
    // The container takes this command with it.
    await besideAgent(killed, killDuring(uid)).catch(() => undefined);
    await eventually(
      async () =>
        expect(await agentStatus(killed)).toMatchObject({
          restartCount: restarts,
          ready: true,
          lastState: { terminated: { exitCode: 137 } },
        }),
      90_000,
    );
  }

  const message = expect.stringMatching(
    /died at least 3 times .* crashed with SIGSEGV.*change its spec or recreate it/,
  );
  await eventually(
    async () =>
      expect(await shop.status("culprit")).toMatchObject({
        phase: "Degraded",
        problems: [{ node: crashing, reason: "SetAside", message }],
        containers: { traced: 1 },
      }),
    90_000,
  );
  expect((await shop.logs("culprit")).notices).toContainEqual(
    expect.objectContaining({ k8s: { node: crashing }, data: { reason: "SetAside", message } }),
  );
  await eventually(async () => {
    expect(await bank.status("innocent")).toMatchObject({ phase: "Running", containers: { traced: 2 } });
    const { records } = await bank.logs("innocent");
    for (const node of [crashing, killed]) {
      expect(accountOf(records, node).faults).toEqual([]);
      expect(records.filter(({ type, k8s }) => type === "event" && k8s.node === node).length).toBeGreaterThan(
        10,
      );
    }
  });
  expect(await agentStatus(crashing)).toMatchObject({
    restartCount: 3,
    lastState: { terminated: { exitCode: 139 } },
  });

  // The agent takes no notice of this signal.
  await shop.patchTrace("culprit", { params: { signal: constants.signals.SIGURG } });
  await eventually(async () =>
    expect(await shop.status("culprit")).toMatchObject({ phase: "Running", containers: { traced: 2 } }),
  );
});
