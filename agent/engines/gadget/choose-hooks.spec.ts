import { expect, it } from "vitest";
import { kernelLackFor } from "../../linux/bpf/kernel-features.ts";
import { chooseHooks } from "./choose-hooks.ts";

const MANIFEST = {
  name: "g",
  hooks: [
    {
      name: "hook",
      methods: [
        { name: "new", programs: ["a"] },
        { name: "old", programs: ["b"] },
      ],
    },
  ],
};
const SECTIONS = new Map(Object.entries({ a: "newer", b: "older", always: "common", probe: "uprobe" }));

/** On a pretended kernel that lacks these sections. */
const choose = (...lacking) =>
  chooseHooks(MANIFEST, SECTIONS, { targeted: new Set(["probe"]), required: [] }, (section) =>
    lacking.find((it) => it === section),
  );

it("takes the first method that the kernel supports", () => {
  expect(choose()).toEqual({ chosen: [{ name: "hook", method: "new" }], hookPrograms: ["always", "a"] });
  expect(choose("newer")).toEqual({
    chosen: [{ name: "hook", method: "old" }],
    hookPrograms: ["always", "b"],
  });
});

it("names what the kernel lacks", () => {
  expect(() => choose("newer", "older")).toThrow(/g needs newer or older, which Linux \S+ lacks/);
  expect(() => choose("common")).toThrow(/g needs common/);
});

it("knows this kernel's tracepoints", () => {
  expect(["tp_btf/sched_switch", "tp_btf/sched_swit"].map(kernelLackFor)).toEqual([
    undefined,
    "the tracepoint sched_swit",
  ]);
});
