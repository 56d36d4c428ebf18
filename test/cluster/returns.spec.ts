import { expect, it } from "vitest";
import {
  container,
  getJson,
  kubectl,
  Namespace,
  nodeNames,
  pod,
  trace,
  tryKubectl,
} from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
import { countOf } from "../support/summaries.ts";

const RUN_GO = ["sh", "-c", "goroutines; echo exit $?"];

it("follows returns in a Go pod, and harms neither it nor an unselected pod of the same image", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  const waiting = (name) => pod(name, [container("app", "sleep 600 | goroutines wait")], { nodeName });
  await shop.startPods(waiting("selected"), waiting("twin"));
  const untraced = await shop.exec("twin", ...RUN_GO);
  expect(untraced).toMatch(/^work 19 \d+$[^]*^exit 3$/m);

  const script = "uretprobe:/workloads/goroutines:main.work { @ = count(); }";
  const tracers = [
    shop.startPlugin("trace", "selected", 'r:goroutines:main.work "%d", retval', "-o", "json"),
    shop.startPlugin("bpftrace", "-t", "selected", "-e", script, "-o", "json"),
  ];
  for (const tracer of tracers) await tracer.until(/"reason":"Attached"/);
  for (const name of ["twin", "selected"]) expect(await shop.exec(name, ...RUN_GO)).toBe(untraced);

  const results = untraced.match(/(?<=^work \d+ )\d+$/gm).sort();
  await eventually(() => expect(tracers[0].messages.sort()).toEqual(results));
  expect(countOf((await tracers[1].stop()).summaries)).toBe(20);
});

it("allows the kernel's return probe to a cluster trace that asks for it, and to no namespace", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startPods(pod("app", [container("app", "sleep 600 | exits-gcc wait")]));
  const spec = { trace: ["r:exits-gcc:only_ends_in_pointer"] };
  const apply = (resource) => tryKubectl(["apply", "-n", shop.name, "-f", "-"], JSON.stringify(resource));
  expect(await apply(trace("risky", { ...spec, unsafe: true }))).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/unsafe: .* needs a ClusterTraceGadget/),
  });

  const namespaceSelector = { matchLabels: { "kubernetes.io/metadata.name": shop.name } };
  const applyToCluster = (more) =>
    apply(trace(shop.name, { ...spec, namespaceSelector, ...more }, "ClusterTraceGadget"));
  const status = async () => (await getJson(["ctg", shop.name])).status;
  context.onTestFinished(() => kubectl(["delete", "ctg", shop.name]));
  await applyToCluster({});
  await eventually(async () =>
    expect((await status()).problems).toMatchObject([
      { reason: "Unsupported", message: expect.stringContaining("--unsafe") },
    ]),
  );
  await applyToCluster({ unsafe: true });
  await eventually(async () =>
    expect((await status()).attachments).toMatchObject([{ pod: "app", method: "symbol" }]),
  );
  await shop.exec("app", "exits-gcc", "unseen");
  await eventually(async () => expect((await shop.logs(`ctg/${shop.name}`)).events).toHaveLength(8));
});
