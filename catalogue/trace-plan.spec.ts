import { expect, it } from "vitest";
import { activeTargets } from "./targets.ts";
import { planTrace } from "./trace-plan.ts";

const EVENT = {
  type: "event",
  time: "2026-01-01T00:00:00.000000000Z",
  gadget: "trace-gc",
  k8s: { node: "n1", podName: "api-0", owner: { kind: "Deployment", name: "api" } },
  proc: { pid: 7, tid: 8, comm: "java", uid: 0 },
  data: { kind: "pause", durationNs: 2_500_000, generation: "young", collected: null },
};

it("fills in defaults, and reads text and typed values alike", async () => {
  expect((await planTrace({ gadget: "trace-gc", params: { minDuration: "1.5ms" } })).params).toEqual({
    language: "all",
    minDuration: 1.5e6,
    safepoints: false,
  });
  for (const env of [true, "true", "yes", "True"]) {
    expect((await planTrace({ gadget: "trace-exec", params: { env } })).params.env).toBe(true);
  }
});

it("keeps only the targets of the chosen language", async () => {
  const targets = async (language) => {
    const { gadget, params } = await planTrace({ gadget: "trace-gc", params: { language } });
    return activeTargets(gadget.manifest, params).map(({ name }) => name);
  };
  expect([await targets("all"), await targets("jvm"), await targets("python")]).toEqual([
    ["jvm", "python", "go", "node", "dotnet"],
    ["jvm"],
    ["python"],
  ]);
});

it.each([
  ['data.kind == "pause" && data.durationNs / 1000 > 2000', true],
  ["data.durationNs > 3e6", false],
  ["data.generation == 2", false],
  ['k8s.owner.name in ["api", "web"] && proc.comm.matches("^j.+a$")', true],
  ["data.collected == null && !has(runtime.image)", true],
  ["[1, 7].exists(pid, pid == proc.pid)", true],
  ["data.collected > 5", expect.any(Error)],
  ["data.kind", expect.any(Error)],
])("the filter %s gives %s", async (filter, verdict) => {
  expect((await planTrace({ gadget: "trace-gc", filter })).filter.keeps(EVENT)).toEqual(verdict);
});

it.each([
  [{ gadget: "gc" }, /unknown gadget "gc"; did you mean "trace-gc"\?/],
  [{ gadget: "../gadgets/trace-gc" }, /unknown gadget/],
  [{ params: { minduration: "1ms" } }, /did you mean "minDuration"\?/],
  [{ params: { constructor: "x" } }, /unknown trace-gc parameter "constructor"/],
  [{ params: { language: "java" } }, /language: unknown value "java".*known: all, jvm, python/],
  [{ gadget: "trace-exec", params: { env: "maybe" } }, /env: "maybe" is not true or false/],
  [{ gadget: "test-calls" }, /parameter file is required/],
  [{ bufferSize: "100Ki" }, /bufferSize: 100Ki is not a power of two/],
  [{ duration: "0s" }, /duration: 0s/],
  [{ filter: 'kind == "pause"' }, /write data.kind instead of kind/],
  [{ filter: "data.kind == pause" }, /unknown field "pause"/],
  [{ filter: 'proc.comm.startswith("j")' }, /did you mean "startsWith"\?/],
  [{ filter: "data.kind ==" }, /filter: at 1:\d+/],
  [{ filter: "[1].all(a, [1].all(b, a == b))" }, /cannot be nested/],
  [{ filter: "(".repeat(2000) }, /filter: /],
  [{ filter: `${"[(".repeat(40)}1` }, /filter: /],
])("refuses %j", async (spec, message) => {
  await expect(planTrace({ gadget: "trace-gc", ...spec })).rejects.toMatchObject({
    code: "invalid",
    message: expect.stringMatching(message),
  });
});
