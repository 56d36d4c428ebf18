import { expect, it } from "vitest";
import { getJson, idle, kubectl, Namespace, pod, trace, tryKubectl } from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";

const tryApply = (spec) =>
  tryKubectl(["apply", "--dry-run=server", "-f", "-"], JSON.stringify(trace("wrong", spec)));

const EXPLOSIVE = `"a"${'.replace("a","aaaaaaaaaa")'.repeat(7)}.size() > 0`;
const TOO_COSTLY = /filter: `"a"\.replace.*` is too costly: .*; build less text/;

it.each([
  [{ gadget: "trace-exec", filter: EXPLOSIVE }, TOO_COSTLY],
  [{ gadget: "trace-gx" }, /unknown gadget "trace-gx"; did you mean "trace-gc"\?/],
  [
    { gadget: "trace-gc", params: { minDuraton: "1ms" } },
    /parameter "minDuraton"; did you mean "minDuration"\?/,
  ],
  [
    { gadget: "trace-gc", params: { language: "pyton" } },
    /language: unknown value "pyton"; did you mean "python"\?/,
  ],
  [{ gadget: "trace-gc", params: { minDuration: 5 } }, /minDuration: "5" is not a duration; give a unit/],
  [{ gadget: "trace-gc", filter: "data.knd == 1" }, /did you mean "data.kind"\?/],
  [{ gadget: "trace-gc", selectr: {} }, /unknown field "spec.selectr"/],
  [{ gadget: "trace-gc", host: true }, /unknown field "spec.host"/],
  [{ gadget: "trace-gc", duration: "0s" }, /spec.duration.*longer than zero/],
  [{ gadget: "trace-gc", duration: "ten" }, /spec.duration/],
  [
    { gadget: "trace-gc", selector: { matchExpressions: [{ key: "a", operator: "In" }] } },
    /In and NotIn need values/,
  ],
  [{}, /set gadget to what should run/],
])("kubectl apply refuses %j", async (spec, message) => {
  await eventually(async () => {
    const { code, stderr } = await tryApply(spec);
    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
  }, 15_000);
});

it("stores a spec as it was written, however often it is applied", async (context) => {
  const shop = await Namespace.create(context);
  const spec = {
    gadget: "trace-exec",
    params: { env: false, failed: "true" },
    selector: { matchLabels: { app: "api" } },
  };
  await shop.startTrace("exec", spec);
  expect(await shop.apply(trace("exec", spec))).toContain("unchanged");
  const stored = await shop.get("tg", "exec");
  expect([stored.spec, stored.metadata.generation, stored.metadata.finalizers]).toEqual([spec, 1, undefined]);
});

it("fails a wrong trace that got past the webhook, and runs it once corrected", async (context) => {
  const shop = await Namespace.create(context);
  const setExemption = (matchExpressions) => {
    const patch = [{ op: "replace", path: "/webhooks/0/namespaceSelector", value: { matchExpressions } }];
    return kubectl([
      "patch",
      "validatingwebhookconfiguration",
      "tracegadget",
      "--type=json",
      "-p",
      JSON.stringify(patch),
    ]);
  };
  context.onTestFinished(() => setExemption([]));
  await setExemption([{ key: "kubernetes.io/metadata.name", operator: "NotIn", values: [shop.name] }]);
  await eventually(() => shop.apply(trace("typo", { gadget: "trace-exce" })));

  const logs = await shop.plugin("logs", "typo", "-f");
  expect([logs.code, logs.stderr]).toEqual([1, expect.stringContaining('did you mean "trace-exec"?')]);
  expect(await shop.status("typo")).toMatchObject({ phase: "Failed", problems: [{ reason: "InvalidSpec" }] });
  await shop.patchTrace("typo", { gadget: "trace-exec" });
  expect(await shop.status("typo")).toMatchObject({ phase: "Running", problems: [] });

  // As one that was stored before filters had a bound.
  await shop.startPods(pod("app", [idle()]));
  await shop.apply(trace("explosive", { gadget: "trace-exec", filter: EXPLOSIVE }));
  const refusal = { reason: "InvalidSpec", message: expect.stringMatching(TOO_COSTLY) };
  await eventually(async () =>
    expect(await shop.status("explosive")).toMatchObject({ phase: "Failed", problems: [refusal] }),
  );
  await shop.exec("app", "echo", "still traced");
  await eventually(async () =>
    expect((await shop.logs("typo")).events.map(({ data }) => data.args[1])).toContain("still traced"),
  );
  const run = await shop.plugin("run", "trace-exec", "--filter", EXPLOSIVE);
  expect(run.stderr).toContain((await shop.status("explosive")).problems[0].message);
});

it("explains its fields, and leaves discovery in order", async () => {
  await eventually(async () =>
    expect(await kubectl(["explain", "tg.spec.filter"])).toContain("A CEL expression"),
  );
  expect(await kubectl(["explain", "ctg.status.problems.reason"])).toContain("The kind of problem");
  const resources = await tryKubectl(["api-resources", "-o", "name"]);
  expect([resources.stderr, resources.lines.filter((name) => name.includes("tracegadgets"))]).toEqual([
    "",
    ["clustertracegadgets.tracegadget.dev", "tracegadgets.tracegadget.dev"],
  ]);
  const { status } = await getJson(["apiservice", "v1alpha1.stream.tracegadget.dev"]);
  expect(status.conditions).toMatchObject([{ type: "Available", status: "True" }]);
});
