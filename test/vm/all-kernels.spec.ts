// `make test-kernels`: every gadget on every kernel, which rewrites the table in docs/kernels.md.
import { it } from "vitest";
import { boot, KERNELS } from "./boot.ts";
import { CASES } from "./cases.ts";
import { catalogueFiles, catalogueStep, resultsIn, verdictOn } from "./catalogue.ts";
import { writeColumn } from "./kernel-table.ts";
import { expectEveryReturn, RETURNS_STEP, returnsFiles } from "./returns.ts";

const GADGETS = Object.keys(CASES);
const MACHINES = [
  { kernel: "6.1", cgroups: 1 },
  ...Object.keys(KERNELS).map((kernel) => ({ kernel, cgroups: 2 })),
].map((machine) => [`${machine.kernel}, v${machine.cgroups}`, machine]);

it.concurrent.for(MACHINES)(
  "every gadget works on %s, or names what is missing",
  async ([column, machine], { expect }) => {
    const results = resultsIn(
      (await boot({ ...machine, files: catalogueFiles, steps: { catalogue: catalogueStep(GADGETS) } }))
        .catalogue,
    );
    const verdicts = {};
    const failures = [];
    for (const gadget of GADGETS) {
      try {
        verdicts[gadget] = verdictOn(gadget, results[gadget]);
      } catch (error) {
        verdicts[gadget] = "fails";
        failures.push(`${gadget}: ${error.message}\n${results[gadget].output.slice(0, 1500)}`);
      }
    }
    writeColumn(column, verdicts);
    expect(failures.join("\n\n")).toBe("");
  },
);

it.each(Object.keys(KERNELS))("sees each way in which a function returns on %s", async (kernel) => {
  const files = (folder) => returnsFiles(folder, KERNELS[kernel].arch);
  expectEveryReturn((await boot({ kernel, cgroups: 2, files, steps: { returns: RETURNS_STEP } })).returns);
});
