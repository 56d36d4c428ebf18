import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { corruptionsOf, holds, outcomeOf } from "../../../test/support/properties.ts";
import { ElfFile } from "../../linux/elf/elf-file.ts";
import { publishedLayout, publishedVersion } from "./debug-offsets.ts";
import { FileData } from "./file-data.ts";
import { collectionCounter } from "./gc-stats.ts";
import { STATS_PLACES } from "./layout.ts";
import { cpythonReader } from "./reader.ts";
import { versionOf } from "./version.ts";

const elfOf = (bytes) =>
  ElfFile.open({
    size: bytes.length,
    read: (at, length) => Promise.resolve(bytes.subarray(at, at + length)),
  });

it.each([
  [0x030e08f0, "3.14.8", true],
  [0x030f00c2, "3.15.0rc2", false],
  [0x031000f0, "3.16.0", false],
  [0x040600f0, "4.6.0", false],
])("reads the version %i as %s", (hex, text, isVerified) => {
  expect(versionOf(hex)).toMatchObject({ text, isVerified });
});

it("survives damage to an interpreter's version and type objects", async () => {
  const bytes = readFileSync("/usr/bin/python3");
  const elf = await elfOf(bytes);
  const data = new FileData(elf);
  const symbols = await Promise.all(
    ["Py_Version", "PyCode_Type", "_PyRuntime"].map((name) => data.symbol(name)),
  );
  const positions = fc.oneof(
    ...symbols.map(({ address, size }) =>
      fc.nat(Math.min(size, 256) - 1).map((at) => elf.dataOffset(address) + at),
    ),
  );
  const survives = async (damaged) => {
    const outcome = await outcomeOf(async () => cpythonReader.read(await elfOf(damaged)));
    expect(["read", "malformed", "unsupported"]).toContain(outcome);
  };
  await holds(fc.asyncProperty(corruptionsOf(bytes, positions), survives), 40);
});

it("takes no layout from a table of offsets that makes no sense", () => {
  const words = fc.array(fc.oneof(fc.bigInt(0n, 300n), fc.bigInt(0n, 2n ** 64n - 1n)), { size: "large" });
  return holds(
    fc.property(fc.integer({ min: 0, max: 20 }), words, (minor, rest) => {
      const version = BigInt(0x030000f0 + (minor << 16));
      const runtime = Buffer.concat([
        Buffer.from("xdebugpy"),
        Buffer.from(BigUint64Array.of(version, ...rest).buffer),
      ]);
      const published = publishedVersion(runtime);
      expect(published && publishedLayout(runtime, published)).toBeUndefined();
    }),
  );
});

it("reads a count or nothing from any memory", () => {
  const generations = [0, 1, 2].map((ring) => ({ first: 72 * ring + 16, index: 72 * ring + 64 }));
  const words = fc.array(fc.oneof(fc.bigInt(0n, 200n), fc.bigInt(0n, 2n ** 64n - 1n)), {
    minLength: 160,
    maxLength: 200,
  });
  return holds(
    fc.asyncProperty(fc.constantFrom(...STATS_PLACES), words, async (place, contents) => {
      const bytes = Buffer.from(BigUint64Array.from(contents).buffer);
      const read = (at, length) =>
        Promise.resolve(at + length <= bytes.length ? bytes.subarray(at, at + length) : undefined);
      const layout = {
        isFreeThreaded: false,
        stats: { place, item_bytes: 64, generations },
        thread: { main_interpreter: 0 },
      };
      expect((await collectionCounter(0, layout)({ bias: 0, read })) ?? 0).toBeGreaterThanOrEqual(0);
    }),
  );
});
