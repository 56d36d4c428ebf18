// Every gadget on Debian 12's own kernel (6.1), with cgroup v2 alone.
import { globSync } from "node:fs";
import { basename } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { boot } from "./boot.ts";
import { CASES } from "./cases.ts";
import { catalogueFiles, catalogueStep, resultsIn, verdictOn } from "./catalogue.ts";
import { readTable } from "./kernel-table.ts";

const GADGETS = Object.keys(CASES);
let [output, results] = [];

beforeAll(async () => {
  const { catalogue } = await boot({
    kernel: "6.1",
    cgroups: 2,
    files: catalogueFiles,
    steps: { catalogue: catalogueStep(GADGETS) },
  });
  [output, results] = [catalogue.output, resultsIn(catalogue)];
});

it("has a case for every gadget and example, and runs them from a private cgroup namespace", () => {
  expect(GADGETS.toSorted()).toEqual(
    globSync("{,examples/}gadgets/*/")
      .map((path) => basename(path))
      .sort(),
  );
  expect(output).toMatch(/^cgroup v2, in which the agent's own is \/$/m);
});

it.each(GADGETS)("%s does as docs/kernels.md says", (gadget) => {
  expect(verdictOn(gadget, results[gadget])).toBe(readTable()["6.1, v2"][gadget]);
});

it("host: true adds the node's own processes, and still leaves out unselected pods", () => {
  expect(results.host.events).toMatchObject([
    { data: { args: ["/bin/true", "host"] }, host: { node: "vm" } },
    { data: { args: ["true", "x"] }, k8s: { podName: "selected" } },
  ]);
  expect(results.host.events[0]).not.toHaveProperty("k8s");
});
