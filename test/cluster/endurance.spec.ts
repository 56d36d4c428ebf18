// `make soak` runs this at full length, and `make test` a fiftieth of it.
import { setTimeout as delay } from "node:timers/promises";
import { expect, it } from "vitest";
import { container, Namespace, nodeNames, pod, trace, UNTIL_STARTED } from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
import { settle, usageOfAgent } from "../support/system-pods.ts";

const [ROUNDS, PODS, EXECS, TRACES] = process.env.SOAK ? [10, 25, 10_000, 20] : [2, 2, 1000, 2];
const CONTAINERS = 8;

it(`levels off over ${ROUNDS * PODS * CONTAINERS} containers, ${ROUNDS * EXECS} execs and ${ROUNDS * TRACES} traces`, {
  timeout: ROUNDS * 300_000,
}, async (context) => {
  const [shop, [nodeName]] = [await Namespace.create(context), await nodeNames()];
  await shop.startTrace("exec", { gadget: "trace-exec" });
  await settle();
  await shop.startTrace("gc", { gadget: "trace-gc" });
  await shop.startPods(pod("resident", [container("app", "exec sleep infinity")], { nodeName }));
  const samples = [];
  for (let round = 0; round < ROUNDS; round++) {
    const containers = Array.from({ length: CONTAINERS }, (_, index) =>
      container(`c${index}`, ["/bin/true"], "busybox"),
    );
    await shop.apply(
      ...Array.from({ length: PODS }, (_, index) =>
        pod(`r${round}-${index}`, containers, { nodeName, labels: { life: "short" }, ...UNTIL_STARTED }),
      ),
    );
    await shop.exec("resident", "sh", "-c", `for _ in $(seq ${EXECS}); do /bin/true; done`);
    for (let index = 0; index < TRACES; index++) {
      await shop.apply(
        trace("passing", { gadget: ["trace-open", "top-file", "trace-gc", "profile-cpu"][index % 4] }),
      );
      await shop.kubectl(["wait", "--for=condition=Ready", "--timeout=90s", "tg/passing"]);
      await shop.kubectl(["delete", "tg", "passing"]);
    }
    await shop.kubectl([
      "wait",
      "--for=jsonpath={.status.phase}=Succeeded",
      "--timeout=160s",
      "pods",
      "-l",
      "life=short",
    ]);
    await shop.kubectl(["delete", "pods", "-l", "life=short", "--wait=false"]);
    // The last trace takes a moment to go, and a probed file is kept for 30 seconds.
    await delay(1000);
    samples.push(
      await eventually(async () => {
        const usage = await usageOfAgent(nodeName);
        expect(usage.bpfObjects).toBeLessThanOrEqual(samples[0]?.bpfObjects ?? usage.bpfObjects);
        expect(usage.descriptors).toBeLessThanOrEqual((samples[0] ?? usage).descriptors + 5);
        return usage;
      }),
    );
  }
  const expected = ROUNDS * (EXECS + PODS * CONTAINERS);
  await eventually(async () =>
    expect(await shop.status("exec")).toMatchObject({
      events: expect.toSatisfy((count) => count >= expected),
      lost: 0,
    }),
  );
  const [middle, last] = [samples[(ROUNDS - 1) >> 1], samples.at(-1)];
  expect([last.pid, last.residentMiB - middle.residentMiB < (process.env.SOAK ? 24 : 64)]).toEqual([
    samples[0].pid,
    true,
  ]);
  if (!process.env.SOAK) return;
  await delay(30_000);
  const resting = await usageOfAgent(nodeName);
  await delay(60_000);
  const rested = await usageOfAgent(nodeName);
  console.table([...samples, resting, rested]);
  expect(rested.cpuMs - resting.cpuMs).toBeLessThan((last.cpuMs - samples.at(-2).cpuMs) / 5);
});
