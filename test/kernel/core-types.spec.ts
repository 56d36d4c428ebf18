import { globSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { coreTypesFor } from "../../agent/linux/bpf/core-types.ts";
import { builtFile } from "../../base/installation.ts";
import { tagsOf } from "../support/program-tags.ts";

const OBJECTS = globSync(["bpf/*.bpf.o", "{,examples/}gadgets/*/program.bpf.o"], { cwd: builtFile(".") })
  // This one passes the verifier only once the agent has sized its keys.
  .filter((path) => !path.includes("top-process"));

it.each(OBJECTS)("%s is relocated as it is with all of the kernel's types", async (path) => {
  const image = readFileSync(builtFile(path));
  expect(await tagsOf(image, coreTypesFor(image))).toEqual(await tagsOf(image, undefined));
});

it("libbpf relocates by the excerpt, which is small", async () => {
  const [open, inspect] = ["gadgets/trace-open/program.bpf.o", "bpf/self-inspect.bpf.o"].map((path) =>
    readFileSync(builtFile(path)),
  );
  const excerpt = coreTypesFor(open);
  expect(excerpt.length).toBeLessThan(64 * 1024);
  expect(Object.keys(await tagsOf(open, excerpt)).length).toBeGreaterThan(0);
  // Another object's excerpt lacks types that this one needs.
  await expect(tagsOf(open, coreTypesFor(inspect))).rejects.toThrow("load");
});
