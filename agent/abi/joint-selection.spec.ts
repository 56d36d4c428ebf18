import * as fc from "fast-check";
import { expect, it } from "vitest";
import { JointSelection } from "./joint-selection.ts";

/** A binary tree of cgroups, in which the parent of `id` is `id >> 1`. */
const CGROUPS = [1, 2, 3, 4, 5, 6, 7];
/** As in the kernel, the nearest cgroup with a verdict decides. */
const selects = (verdicts, id) => id > 0 && Boolean(verdicts.get(id) ?? selects(verdicts, id >> 1));

const anyVerdicts = fc
  .array(fc.tuple(fc.constantFrom(...CGROUPS), fc.constantFrom(false, true, "holds containers", "container")))
  .map((entries) => new Map(entries));
const anyChanges = fc.array(fc.tuple(fc.constantFrom("a", "b", "c"), fc.option(anyVerdicts)));

it("selects all that any member selects, whatever came and went before", async () => {
  const check = (changes) => {
    const [joint, members] = [new JointSelection(), new Map()];
    for (const [name, verdicts] of changes) {
      for (const each of [members, joint])
        if (verdicts) each.set(name, verdicts);
        else each.delete(name);
    }
    const wanted = CGROUPS.filter((id) => members.values().some((verdicts) => selects(verdicts, id)));
    expect(wanted.filter((id) => !selects(joint.verdicts, id))).toEqual([]);

    const afresh = new JointSelection();
    for (const [name, verdicts] of members) afresh.set(name, verdicts);
    expect(joint.verdicts).toEqual(afresh.verdicts);
  };
  await fc.assert(fc.property(anyChanges, check), { seed: 14, numRuns: 500 });
});

it("rules out a cgroup that every member rules out, and keeps a container marked as one", () => {
  const joint = new JointSelection();
  joint.set(
    "a",
    new Map([
      [1, true],
      [2, false],
      [3, false],
    ]),
  );
  joint.set(
    "b",
    new Map([
      [1, true],
      [2, false],
      [3, "container"],
    ]),
  );
  expect(Object.fromEntries(joint.verdicts)).toEqual({ 1: true, 2: false, 3: "container" });
});
