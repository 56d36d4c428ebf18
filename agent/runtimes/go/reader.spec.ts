import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { alteredCopy, elfOf, expectFactsOfDebugInfo } from "../../../test/support/go-gc.ts";
import { workload } from "../../../test/support/paths.ts";
import { corruptionsOf, holds, outcomeOf } from "../../../test/support/properties.ts";
import { runtimeFunctions } from "./function-table.ts";
import { goReader } from "./reader.ts";
import { parseRelease } from "./release.ts";

const STRIPPED = workload("go-gc-stripped");
const read = async (bytes) => goReader.read(await elfOf(bytes));

it.each(["amd64", "arm64"])("finds what the debugging information says on %s", async (arch) => {
  const build = await expectFactsOfDebugInfo(workload(`go-symbols-${arch}`));
  expect(build.facts.reasons.slice(1, 3)).toEqual(["GC mark termination", "GC sweep termination"]);
  expect(build.caveats("symbol")).toEqual([]);
});

it("recognises a Go program and no other", async () => {
  const recognises = async (path) => goReader.recognises(await elfOf(readFileSync(path)));
  expect([await recognises(STRIPPED), await recognises(workload("ticker"))]).toEqual([true, false]);
});

it("follows relocations where the linker has left the pointers empty", async () => {
  const bytes = readFileSync(workload("go-gc-cgo+pie+strip"));
  const [elf, emptied] = [await elfOf(bytes), Buffer.from(bytes)];
  const relocations = await elf.contents(elf.section(".rela.dyn"));
  const { address: zeroed } = elf.sections.find(({ name }) => name === ".bss");
  for (let at = 0; at < relocations.length; at += 24) {
    const address = Number(relocations.readBigUInt64LE(at));
    if (address < zeroed) emptied.writeBigUInt64LE(0n, elf.dataOffset(address));
  }
  expect(emptied.equals(bytes)).toBe(false);
  expect((await read(emptied)).facts).toEqual((await read(bytes)).facts);
});

it("refuses a release before 1.20 by name", async () => {
  const old = readFileSync(alteredCopy(STRIPPED, [["go1.2", "go1.1"]]));
  await expect(read(old)).rejects.toThrow(/built with Go 1\.1\d.*needs Go 1\.20 or later/);
});

it("leaves out a variable that it cannot find, and says so", async () => {
  const build = await read(readFileSync(alteredCopy(STRIPPED, [["runtime.gcPaceScavenger\0", "renamed\0"]])));
  expect([build.facts.memory_limit, build.caveats("symbol")]).toEqual([undefined, ["GOMEMLIMIT is unknown"]]);
});

it("gives no sites if the table of functions does not match the code", async () => {
  const bytes = readFileSync(STRIPPED);
  const text = (await elfOf(bytes)).section(".text");
  bytes.copyWithin(text.offset + 64, text.offset, text.offset + text.size - 64);
  await expect(read(bytes)).rejects.toThrow(/not laid out as expected/);
});

it.each([
  ["go1.22.5 X:boringcrypto", { version: "1.22.5", minor: 22 }],
  ["go1.21.13 (Red Hat 1.21.13-2.el9)", { version: "1.21.13", minor: 21 }],
  ["go1.26rc1", { version: "1.26rc1", minor: 26 }],
  ["devel go1.28-0123abc", { version: "1.28", minor: 28 }],
  ["unknown", undefined],
])("reads the release %s", (text, release) => {
  const header = Buffer.from("\xff Go buildinf:\x08\x02".padEnd(32, "\0"), "latin1");
  expect(parseRelease(Buffer.concat([header, Buffer.of(text.length), Buffer.from(text)]))).toEqual(release);
});

it.each(["amd64", "arm64"])(
  "reads or refuses a corrupted program for %s, and never crashes",
  async (arch) => {
    const bytes = readFileSync(workload(`go-symbols-${arch}`));
    const elf = await elfOf(bytes);
    const within = (offset, size) => fc.integer({ min: offset, max: offset + size - 1 });
    const table = elf.section(".gopclntab").offset;
    const termination = (await runtimeFunctions(elf)).get("gcMarkTermination");
    const positions = fc.oneof(
      within(table, 72),
      within(table + Number(bytes.readBigUInt64LE(table + 64)), 8),
      within(table + Number(bytes.readBigUInt64LE(table + 64)), 8000),
      within((elf.section(".go.module") ?? elf.section(".noptrdata")).offset, 184),
      within(elf.section(".go.buildinfo").offset, 48),
      within(elf.codeOffset(termination.address), termination.size),
    );
    await holds(
      fc.asyncProperty(corruptionsOf(bytes, positions), async (corrupted) => {
        expect(["read", "unsupported", "malformed"]).toContain(await outcomeOf(() => read(corrupted)));
      }),
      80,
    );
  },
);
