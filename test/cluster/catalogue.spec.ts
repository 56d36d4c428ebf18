import { expect, it } from "vitest";
import { container, Namespace, pod, trace, tryKubectl } from "../support/cluster.ts";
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
