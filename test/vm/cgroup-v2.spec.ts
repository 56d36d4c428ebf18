// Every gadget on Debian 12's own kernel (6.1), with cgroup v2 alone.
import { beforeAll, expect, it } from "vitest";
import { expectAvxUnharmed } from "../support/avx.ts";
import { boot } from "./boot.ts";
import { CASES } from "./cases.ts";
import { catalogueFiles, catalogueStep, expectCaseHolds, resultsIn } from "./catalogue.ts";
import { expectEveryReturn, RETURNS_STEP, returnsFiles } from "./returns.ts";
import { expectSharedHooks, SYSCALL_HOOKS_STEP, syscallHooksFiles } from "./syscall-hooks.ts";

const GADGETS = Object.keys(CASES);
let [output, results, returns, avx, hooks] = [];

beforeAll(async () => {
  const steps = await boot({
    kernel: "6.1",
    cgroups: 2,
    files: async (folder) => ({
      ...(await catalogueFiles(folder)),
      ...(await returnsFiles(folder)),
      ...(await syscallHooksFiles(folder)),
    }),
    steps: {
      returns: RETURNS_STEP,
      avx: "tracegadget trace --local -o json p:exits:starts_with_avx -- /exits avx",
      hooks: SYSCALL_HOOKS_STEP,
      catalogue: catalogueStep(GADGETS),
    },
  });
  [output, results, returns, avx, hooks] = [
    steps.catalogue.output,
    resultsIn(steps.catalogue),
    steps.returns,
    steps.avx,
    steps.hooks,
  ];
});

it("runs the gadgets from a private cgroup namespace", () => {
  expect(output).toMatch(/^cgroup v2, in which the agent's own is \/$/m);
});

it.each(GADGETS)("%s does as docs/kernels.md says", (gadget) => {
  expectCaseHolds("6.1, v2", gadget, results[gadget]);
});

it("sees each way in which a function returns", () => expectEveryReturn(returns));

it("hooks only the functions of the wanted system calls, and misses none that the tracepoint sees", () =>
  expectSharedHooks(hooks, { hook: "function" }));

it("probes an AVX instruction only if the kernel runs it rightly", () =>
  expectAvxUnharmed(avx.output, avx.events));

it("host: true adds the node's own processes, and still leaves out unselected pods", () => {
  expect(results.host.events).toMatchObject([
    { data: { args: ["/bin/true", "host"] }, host: { node: "vm" } },
    { data: { args: ["true", "x"] }, k8s: { podName: "selected" } },
  ]);
  expect(results.host.events[0]).not.toHaveProperty("k8s");
});
