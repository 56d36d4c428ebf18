// The kernel's tag of a program is a hash of its instructions, so equal tags mean that every relocation came out alike.
import { globSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { coreTypesFor } from "../../agent/linux/bpf/core-types.ts";
import { tracepointTypesOf } from "../../agent/linux/bpf/kernel-btf.ts";
import { kernelLackFor } from "../../agent/linux/bpf/kernel-features.ts";
import { native } from "../../agent/linux/native/native.ts";
import { builtFile } from "../../base/installation.ts";

const OBJECTS = globSync(["bpf/*.bpf.o", "{,examples/}gadgets/*/program.bpf.o"], { cwd: builtFile(".") })
  // This one passes the verifier only once the agent has sized its keys.
  .filter((path) => !path.includes("top-process"));
/** Some machines refuse such programs, and some of them get their target only from the agent. */
const ON_A_FUNCTION = /^(fentry|fexit|freplace|lsm)/;

/** Loads the programs without attaching any. */
async function tagsOf(image: Buffer, coreTypes: Buffer | undefined): Promise<Record<string, string>> {
  const object = new native.BpfObject(image, "tags", coreTypes);
  try {
    const sections = new Map(Object.entries(object.sections()));
    for (const [program, section] of sections) {
      if (!ON_A_FUNCTION.test(section) && !kernelLackFor(section)) continue;
      object.skipProgram(program);
      sections.delete(program);
    }
    await object.load(tracepointTypesOf(sections));
    const tagOf = (program: string): string =>
      /^prog_tag:\s+(\w+)/m.exec(readFileSync(`/proc/self/fdinfo/${object.programFd(program)}`, "utf8"))[1];
    return Object.fromEntries(sections.keys().map((program) => [program, tagOf(program)]));
  } finally {
    await object.close();
  }
}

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
