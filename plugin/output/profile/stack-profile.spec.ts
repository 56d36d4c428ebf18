import { expect, it } from "vitest";
import { StackProfile } from "./stack-profile.ts";

it("keeps the function of a stack that it has no room for, without the line", () => {
  const profile = new StackProfile(new Map([["Stacks", { titles: [], sums: [], sort: "count" }]]));
  const rows = Array.from({ length: 100_050 }, (_, line) => ({ key: [[`f [/a.py:${line + 1}]`]], count: 1 }));
  profile.add({ type: "summary", time: "", data: { label: "Stacks", expressions: ["userStack"], rows } });
  expect(profile.stacks().slice(100_000)).toMatchObject([
    { frames: [{ name: "f", file: "/a.py", line: undefined }], count: 50 },
  ]);
  expect(profile.functions().all()).toMatchObject([{ own: 100_050 }]);
  expect([...profile.warnings]).toEqual(["Stacks beyond the first 100000 have no line numbers."]);
});
