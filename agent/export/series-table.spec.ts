import { expect, it } from "vitest";
import { findGadget } from "../../catalogue/catalogue.ts";
import { SeriesTable } from "./series-table.ts";

const pause = (podName, durationNs) => ({
  k8s: { namespace: "shop", podName, containerName: "app" },
  data: {
    language: "jvm",
    kind: "pause",
    generation: null,
    durationNs,
    heapAfterBytes: null,
    collected: null,
  },
});
const tableOf = (maxSeries) => new SeriesTable(findGadget("trace-gc").manifest, "gc", maxSeries);

it("observes seconds, puts a value on a bound below it, and skips what is unknown", () => {
  const table = tableOf(10);
  for (const durationNs of [100_000, 100_001, 11e9]) table.observe(pause("a", durationNs));
  const [durations, heap] = table.families();
  expect([durations.samples, heap.samples]).toMatchObject([
    [
      {
        labels: { pod: "a", generation: "", trace: "gc" },
        value: expect.closeTo(11.0002, 5),
        counts: [1, 1, ...Array(14).fill(0), 1],
      },
    ],
    [],
  ]);
});

it("counts what a full table leaves out, and has room again once a pod has gone", () => {
  const table = tableOf(2);
  const pods = () => table.families()[0].samples.map(({ labels }) => labels.pod);
  for (const pod of ["a", "b", "c", "c", "a"]) table.observe(pause(pod, 1));
  table.expire(({ k8s }) => k8s.podName !== "a", Date.now() - 60_000);
  expect([pods(), table.overflowed]).toEqual([["a", "b"], 2]);
  table.expire(({ k8s }) => k8s.podName !== "a", Date.now() + 1);
  table.observe(pause("c", 1));
  expect(pods()).toEqual(["b", "c"]);
});
