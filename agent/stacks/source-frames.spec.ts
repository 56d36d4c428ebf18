import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { TraceError } from "../../base/error.ts";
import { elfOf } from "../../test/support/go-gc.ts";
import { workload } from "../../test/support/paths.ts";
import { corruptionsOf, holds } from "../../test/support/properties.ts";
import { expectGoFrames, expectGoFramesOfDebugInfo, fileOf } from "../../test/support/source-frames.ts";
import { SourceTables } from "./source-frames.ts";

const STRIPPED = readFileSync(workload("go-gc-stripped"));
const { offset: TEXT, size: TEXT_BYTES } = (await elfOf(STRIPPED)).section(".text");

async function symbolOffset(path, name) {
  const symbols = execFileSync("llvm-nm-16", [path], { encoding: "utf8" }).split("\n");
  const address = Number.parseInt(
    symbols.find((it) => it.endsWith(` ${name}`)),
    16,
  );
  return (await elfOf(readFileSync(path))).codeOffset(address);
}

it.each(["current", "1.19"])(
  "gives the frames that Go's runtime gives, in the %s release",
  async (release) => {
    await expectGoFrames(workload(`go-frames-${release}`), 92);
  },
);

it("gives the frames that the debugging information gives on arm64", async () => {
  await expectGoFramesOfDebugInfo(workload("go-symbols-arm64"), 412);
});

it("leaves the C code of a Go program to the symbol table, and counts from a Go function's start", async () => {
  const path = workload("go-calls-cgo");
  const at = async (name) =>
    new SourceTables().at(fileOf(readFileSync(path)), (await symbolOffset(path, name)) + 4);
  expect(await at("scale")).toBeUndefined();
  expect(await at("main.main")).toMatchObject({ frames: [{ name: "main.main", language: "go" }], offset: 4 });
});

it("reads little of a table for one address, and nothing more for the same one", async () => {
  const [tables, file] = [new SourceTables(), fileOf(STRIPPED)];
  await tables.at(file, TEXT);
  file.bytesRead = 0;
  expect(await tables.at(file, TEXT + TEXT_BYTES / 2)).toBeDefined();
  const { bytesRead } = file;
  expect(bytesRead).toBeLessThanOrEqual(128 * 1024);
  await tables.at(file, TEXT + TEXT_BYTES / 2);
  expect(file.bytesRead).toBe(bytesRead);
});

it("reads a file without tables only once", async () => {
  const [tables, file] = [new SourceTables(), fileOf(readFileSync(workload("exits-gcc-stripped")))];
  expect(await tables.at(file, 0x1100)).toBeUndefined();
  file.bytesRead = 0;
  expect([await tables.at(file, 0x1200), file.bytesRead]).toEqual([undefined, 0]);
});

it("tries again after a file system has failed to answer", async () => {
  const [tables, file] = [new SourceTables(), fileOf(STRIPPED)];
  file.read = () => Promise.reject(new TraceError("unavailable", "stalled"));
  await expect(tables.at(file, TEXT)).rejects.toThrow("stalled");
  file.read = (offset, length) => fileOf(STRIPPED).read(offset, length);
  expect(await tables.at(file, TEXT)).toBeDefined();
});

it("gives bounded frames or none for a corrupted Go table", async () => {
  const elf = await elfOf(STRIPPED);
  const within = (offset, size) => fc.integer({ min: offset, max: offset + size - 1 });
  const table = elf.section(".gopclntab");
  const part = (at) => table.offset + Number(STRIPPED.readBigUInt64LE(table.offset + at));
  const positions = fc.oneof(
    within(table.offset, 72),
    within(part(56), 400),
    within(part(64), 64),
    within(part(64) + STRIPPED.readUInt32LE(part(64) + 4), 400),
    within((elf.section(".go.module") ?? elf.section(".noptrdata")).offset, 376),
  );
  await holds(
    fc.asyncProperty(corruptionsOf(STRIPPED, positions), async (corrupted) => {
      const [tables, file] = [new SourceTables(), fileOf(corrupted)];
      for (let offset = TEXT; offset < TEXT + 800; offset += 40)
        expect((await tables.at(file, offset))?.frames.length ?? 0).toBeLessThanOrEqual(65);
    }),
    40,
  );
});
