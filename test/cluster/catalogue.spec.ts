import { expect, it } from "vitest";
import { container, idle, Namespace, nodeNames, pod, trace, tryKubectl } from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";

it("runs a sensitive gadget only if the chart names it, and changes a live parameter without a gap", async (context) => {
  const shop = await Namespace.create(context);
  const refused = await tryKubectl(
    ["apply", "-n", shop.name, "-f", "-"],
    JSON.stringify(trace("ssl", { gadget: "trace-ssl" })),
  );
  expect([refused.code, refused.stderr]).toEqual([
    1,
    expect.stringMatching(/trace-ssl shows payloads.*sensitiveGadgets/),
  ]);

  const counting = "n=100000; while :; do echo $((n += 1)); sleep 0.01; done >/dev/null";
  await shop.startPods(pod("counter", [container("app", counting)]));
  await shop.startTrace("io", { gadget: "trace-io", params: { fd: 1, maxBytes: 6 } });
  const written = async () => (await shop.logs("io")).events.map(({ data }) => data.data);
  await eventually(async () => expect((await written()).at(-1)).toMatch(/^\d{6}$/));
  await shop.patchTrace("io", { params: { maxBytes: 7 } });
  await eventually(async () => expect((await written()).at(-1)).toMatch(/^\d{6}\n$/));

  const numbers = (await written()).map(Number);
  expect(numbers).toEqual(numbers.map((_, index) => numbers[0] + index));
  expect((await shop.logs("io")).notices.map(({ data }) => data.reason)).not.toContain("Gap");
});

it("ranks the files of pods on different nodes in one list", async (context) => {
  const shop = await Namespace.create(context);
  const [first, second = first] = await nodeNames();
  await shop.startPods(pod("a", [idle()], { nodeName: first }), pod("b", [idle()], { nodeName: second }));
  await shop.startTrace("files", {
    gadget: "top-file",
    params: { cumulative: true, sort: "writtenBytes", top: 2 },
  });
  for (const [name, count] of Object.entries({ a: 2, b: 3 }))
    await shop.exec(name, "dd", "if=/dev/zero", "of=/tmp/data", "bs=1000", `count=${count}`);
  const row = (name, count) => ({
    key: [shop.name, name, "dd", "/tmp/data"],
    count,
    sums: { readBytes: 0, writtenBytes: count * 1000 },
  });
  await eventually(async () =>
    expect((await shop.logs("files")).summaries.at(-1).data.rows).toEqual([row("b", 3), row("a", 2)]),
  );
});

it("takes a snapshot of every node's pods, and ends by itself", async (context) => {
  const shop = await Namespace.create(context);
  const [first, second = first] = await nodeNames();
  await shop.startPods(pod("a", [idle()], { nodeName: first }), pod("b", [idle()], { nodeName: second }));
  const { code, events } = await shop.plugin("run", "snapshot-process", "-o", "json");
  expect([code, events.map(({ k8s, proc }) => `${k8s.podName} ${proc.comm}`).sort()]).toEqual([
    0,
    ["a sleep", "b sleep"],
  ]);
});
