import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { workload } from "../../../test/support/paths.ts";
import { corruptionsOf, holds, outcomeOf } from "../../../test/support/properties.ts";
import { ElfFile } from "./elf-file.ts";
import { locateFunction } from "./locate-function.ts";
import { findFunction } from "./symbols.ts";
import { usdtSites } from "./usdt-notes.ts";

const open = (bytes) =>
  ElfFile.open({
    size: bytes.length,
    read: async (offset, length) => bytes.subarray(offset, offset + length),
  });
const openFile = (path) => open(readFileSync(path));
const binutils = (...argv) => execFileSync(argv[0], argv.slice(1), { encoding: "utf8", maxBuffer: 2 ** 28 });
const isX86 = process.arch === "x64";

it.each(["jre/lib/server/libjvm.so", "ticker"])(
  "reads the same probe sites in %s as readelf",
  async (name) => {
    const notes =
      /Provider: (\S+)\s+Name: (\S+)\s+Location: (\w+), Base: \w+, Semaphore: (\w+)\s+Arguments: (.*)/g;
    const expected = [...binutils("readelf", "-nW", workload(name)).matchAll(notes)].map((match) => ({
      provider: match[1],
      name: match[2],
      address: Number(match[3]),
      semaphoreAddress: Number(match[4]),
      operands: match[5],
    }));
    expect(expected.length).toBeGreaterThan(1);
    expect(await usdtSites(await openFile(workload(name)))).toEqual(expected);
  },
);

it.runIf(isX86)("locates the function that nm calls the collector, and not its cold part", async () => {
  const symbols = binutils("nm", workload("python-symbols"));
  const address = Number(`0x${/^(\w+) t gc_collect_main$/m.exec(symbols)[1]}`);
  const elf = await openFile(workload("python-symbols"));
  expect((await findFunction(elf, "gc_collect_main")).map((symbol) => symbol.address)).toEqual([address]);
  expect(await locateFunction(elf, ["gc: collecting generation", "gc: done"])).toEqual([address]);
});

it.runIf(isX86)("refuses to locate by texts that different functions use", async () => {
  const elf = await openFile(workload("python-stripped"));
  await expect(locateFunction(elf, ["gc: collecting generation", "invalid generation"])).rejects.toThrow(
    /0 functions use all/,
  );
});

it("reads a corrupt file or refuses it, and never crashes", () => {
  const bytes = readFileSync(workload("ticker"));
  const headers = fc.oneof(
    fc.nat(800),
    fc.integer({ min: bytes.length - 4500, max: bytes.length - 1 }),
    fc.nat(bytes.length - 1),
  );
  const uses = [usdtSites, (elf) => findFunction(elf, "tick"), (elf) => locateFunction(elf, ["await"])];
  return holds(
    fc.property(corruptionsOf(bytes, headers), async (corrupt) => {
      for (const use of uses) {
        expect(["read", "malformed", "unsupported"]).toContain(
          await outcomeOf(async () => use(await open(corrupt))),
        );
      }
    }),
    3000,
  );
});
