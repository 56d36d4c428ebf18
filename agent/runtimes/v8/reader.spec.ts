import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { ROOT } from "../../../test/support/paths.ts";
import { holds, outcomeOf } from "../../../test/support/properties.ts";
import { ElfFile } from "../../linux/elf/elf-file.ts";
import { v8Reader } from "./reader.ts";

const NODE = readFileSync(`${ROOT}/node_modules/node-linux-${process.arch}/bin/node`);

/** Opens a file as if it were stripped. `changes` are pairs of an offset and the bytes to put there. */
async function openStripped(file, changes = []) {
  const read = async (offset, length) => {
    const bytes = Buffer.from(file.subarray(offset, offset + length));
    for (const [at, replacement] of changes)
      if (at >= offset && at < offset + length)
        bytes.set(replacement.subarray(0, offset + length - at), at - offset);
    return bytes;
  };
  const elf = await ElfFile.open({ size: file.length, read });
  for (const section of elf.sections) if (section.name === ".symtab") section.size = 0;
  return elf;
}

function replacing(text, replacement) {
  const changes = [];
  for (let at = -1; (at = NODE.indexOf(text, at + 1)) >= 0; ) changes.push([at, Buffer.from(replacement)]);
  return changes;
}

it("recognises Node, and no other program", async () => {
  expect(await v8Reader.recognises(await openStripped(NODE))).toBe(true);
  expect(await v8Reader.recognises(await openStripped(readFileSync("/bin/sh")))).toBe(false);
});

it.each([
  ["another embedder's V8", "-node.", "-electron.0\0", /its V8 .*-electron\.0. is not one of Node's/],
  ["a file without the strings", "V8.GC_Heap_Stats", "x", /0 functions look like the end of a pause/],
])("refuses %s", async (_, text, replacement, message) => {
  await expect(v8Reader.read(await openStripped(NODE, replacing(text, replacement)))).rejects.toThrow(
    message,
  );
});

it("gives no count, and says so, if it cannot find the counter", async () => {
  const build = await v8Reader.read(
    await openStripped(NODE, replacing("V8.GC_HEAP_PROLOGUE_SAFEPOINT", "x")),
  );
  expect(build.facts.count_offset).toBeUndefined();
  expect(build.caveats("located")).toEqual([expect.stringContaining("cannot be checked")]);
});

it("reads or refuses a file with damaged code, and never crashes", async () => {
  const elf = await openStripped(NODE);
  const [start] = await (await v8Reader.read(elf)).sites("located_start");
  const damage = fc.tuple(
    fc.nat(400).map((distance) => elf.codeOffset(start) + distance),
    fc.uint8Array({ minLength: 1, maxLength: 16 }),
  );
  const property = fc.asyncProperty(fc.array(damage, { minLength: 1, maxLength: 4 }), async (changes) => {
    const outcome = await outcomeOf(async () => v8Reader.read(await openStripped(NODE, changes)));
    expect(["read", "unsupported", "malformed"]).toContain(outcome);
  });
  await holds(property, 10);
});
