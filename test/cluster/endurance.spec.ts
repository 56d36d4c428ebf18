// `make soak` runs this at full length, and `make test` a fiftieth of it.
import { setTimeout as delay } from "node:timers/promises";
import { expect, it } from "vitest";
import { container, Namespace, nodeNames, pod, trace, UNTIL_STARTED } from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
import { heapOfAgent, settle, usageOfAgent } from "../support/system-pods.ts";

const [ROUNDS, PODS, EXECS, TRACES] = process.env.SOAK ? [10, 25, 10_000, 20] : [2, 2, 1000, 2];
const CONTAINERS = 8;
const MIDDLE_ROUND = (ROUNDS - 1) >> 1;

/** The agent makes objects of these classes for each trace, and for each container. */
const TRACE_CLASSES = ["TraceRunner", "Tracer", "TraceLog", "PodScope", "BpfObject"];
const CONTAINER_CLASSES = ["InnerCgroups", "FileAccess"];

/** A class that has been renamed has no count, and so fails. */
function expectNoMoreObjects(classes, heap, earlierHeap) {
  expect(classes.filter((name) => !(heap.instances[name] <= earlierHeap.instances[name]))).toEqual([]);
}

it(`levels off over ${ROUNDS * PODS * CONTAINERS} containers, ${ROUNDS * EXECS} execs and ${ROUNDS * TRACES} traces`, {
  timeout: ROUNDS * 300_000,
}, async (context) => {
  const [shop, [nodeName]] = [await Namespace.create(context), await nodeNames()];
  await shop.startTrace("exec", { gadget: "trace-exec" });
  await settle();
  await shop.startTrace("gc", { gadget: "trace-gc" });
  await shop.startPods(pod("resident", [container("app", "exec sleep infinity")], { nodeName }));
  // This comes first, because the inspector that it opens keeps some descriptors.
  const firstHeap = await heapOfAgent(nodeName);
  const first = await usageOfAgent(nodeName);
  const samples = [];
  let middleHeap;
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
    samples.push(
      await eventually(async () => {
        const usage = await usageOfAgent(nodeName);
        expect(usage.pid).toBe(first.pid);
        expect(usage.bpfObjects).toBeLessThanOrEqual(first.bpfObjects);
        expect(usage.otherDescriptors).toBeLessThanOrEqual(first.otherDescriptors);
        // These have no exact number: watches reconnect, and a second file helper with four of them may start.
        expect(usage.connections).toBeLessThanOrEqual((samples[0] ?? usage).connections + 5);
        return usage;
      }),
    );
    if (round === MIDDLE_ROUND) middleHeap = await heapOfAgent(nodeName);
  }
  const expected = ROUNDS * (EXECS + PODS * CONTAINERS);
  await eventually(async () =>
    expect(await shop.status("exec")).toMatchObject({
      events: expect.toSatisfy((count) => count >= expected),
      lost: 0,
    }),
  );
  const lastHeap = await eventually(async () => {
    const heap = await heapOfAgent(nodeName);
    expectNoMoreObjects(TRACE_CLASSES, heap, firstHeap);
    return heap;
  });
  // Bytes have no exact truth. A short round rightly adds about 1 MiB of compiled code, events in the replay
  // buffer and remembered containers, and more if the events arrive in smaller batches. Only resident memory
  // shows a leak in native code, and only over the soak's many rounds, as allocators keep freed memory as they
  // see fit. Its bound allows for that, and for a replay buffer that fills to 16 MiB.
  const last = samples.at(-1);
  const [grownMiB, allowedMiB] = process.env.SOAK
    ? [last.residentMiB - samples[MIDDLE_ROUND].residentMiB, 24]
    : [lastHeap.liveMiB - middleHeap.liveMiB, 4];
  expect(grownMiB).toBeLessThan(allowedMiB);
  if (!process.env.SOAK) return;

  await delay(30_000);
  const resting = await usageOfAgent(nodeName);
  await delay(60_000);
  const rested = await usageOfAgent(nodeName);
  console.table([...samples, resting, rested]);
  expect(rested.cpuMs - resting.cpuMs).toBeLessThan((last.cpuMs - samples.at(-2).cpuMs) / 5);
  // The agent remembers a container for two minutes, which is too long for the short form to wait.
  await eventually(
    async () => expectNoMoreObjects(CONTAINER_CLASSES, await heapOfAgent(nodeName), firstHeap),
    120_000,
  );
});
