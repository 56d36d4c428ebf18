import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { elfOf } from "../../test/support/go-gc.ts";
import { workload } from "../../test/support/paths.ts";
import { corruptionsOf, holds } from "../../test/support/properties.ts";
import { ACCESS, expectInlinedCalls, fileOf } from "../../test/support/source-frames.ts";
import { SourceTables } from "./source-frames.ts";

/** The stacks at every 16th address of a program's code, where something was inlined. */
async function stacksIn(bytes, { offset, size }, tables = new SourceTables(), file = fileOf(bytes)) {
  const stacks = [];
  for (let at = offset; at < offset + size; at += 16) stacks.push(await tables.at(file, at, ACCESS));
  return stacks.filter(Boolean);
}

it.each(["gcc", "gcc-4-zlib", "gcc-lto", "clang"])(
  "finds the inlined calls that LLVM finds, with %s",
  async (build) => {
    const stacks = await expectInlinedCalls(workload(`inlined-${build}`), 5);
    // GCC records no mangled name for the first of these.
    expect(stacks).toContain(
      "shop::(anonymous namespace)::Coupon::apply < shop::reduced < shop::Cart::total",
    );
  },
);

it("refuses a compressed section that would not fit in memory, and still has room for another file", async () => {
  const bytes = readFileSync(workload("inlined-gcc-4-zlib"));
  const [elf, huge, tables] = [await elfOf(bytes), Buffer.from(bytes), new SourceTables()];
  huge.writeBigUInt64LE(BigInt(32 * 2 ** 20 - 1000), elf.section(".debug_info").offset + 8);
  const refused = fileOf(huge);
  expect(await stacksIn(huge, elf.section(".text"), tables, refused)).toEqual([]);
  expect(await stacksIn(bytes, elf.section(".text"), tables)).not.toEqual([]);
});

it.each(["gcc", "clang"])("gives bounded frames or none for corrupted information from %s", async (build) => {
  const bytes = readFileSync(workload(`inlined-${build}`));
  const elf = await elfOf(bytes);
  const sections = elf.sections.filter(({ name }) =>
    /^\.debug_(info|abbrev|rnglists|addr|str_offsets)$/.test(name),
  );
  const positions = fc.oneof(
    ...sections.map(({ offset, size }) => fc.integer({ min: offset, max: offset + size - 1 })),
  );
  await holds(
    fc.asyncProperty(corruptionsOf(bytes, positions), async (corrupted) => {
      const stacks = await stacksIn(corrupted, elf.section(".text"));
      expect(stacks.filter(({ frames }) => frames.length > 129)).toEqual([]);
    }),
    20,
  );
});
