import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { workload } from "../../../test/support/paths.ts";
import { ElfFile } from "../../linux/elf/elf-file.ts";
import { searchSymbols } from "../../linux/elf/symbols.ts";
import { hotspotReader } from "./reader.ts";

const library = (jre) => readFileSync(workload(`${jre}/lib/server/libjvm.so`));
const open = (bytes) =>
  ElfFile.open({ size: bytes.length, read: async (at, length) => bytes.subarray(at, at + length) });

async function addressOf(elf, name) {
  const [symbol] = await searchSymbols(elf, {
    prefix: name,
    limit: 1,
    wanted: () => true,
    accepts: (it) => it.name === name,
  });
  return symbol.address;
}

it("finds in a stripped file the variables and functions that the symbols name", async () => {
  const named = await open(library("jre-symbols"));
  const build = await hotspotReader.read(await open(library("jre-bare")));
  expect(build).toMatchObject({
    version: expect.stringMatching(/^17\./),
    isVerified: true,
    facts: {
      perf_memory: await addressOf(named, "_ZN10PerfMemory6_startE"),
      max_heap_size: await addressOf(named, "MaxHeapSize"),
      collector_flags: expect.arrayContaining([await addressOf(named, "UseG1GC")]),
    },
  });
  expect(await build.laterFacts()).toMatchObject({
    cause_names: expect.stringMatching(/^\0System\.gc\(\)\0.*\0Allocation Failure\0/),
  });
  expect(await build.sites("begin")).toEqual([await addressOf(named, "_ZN20SafepointSynchronize5beginEv")]);
  expect(await build.sites("resume")).toEqual([await addressOf(named, "_ZN20SafepointSynchronize3endEv")]);
  expect(await build.sites("end")).toEqual([await addressOf(named, "_ZN16SafepointTracing3endEv")]);
});

it("reads a file whose pointers are in its data, as packed relocations leave them", async () => {
  const bytes = library("jre-bare");
  const elf = await open(bytes);
  const { facts } = await hotspotReader.read(elf);
  const { offset, size } = elf.section(".rela.dyn");
  const relative = process.arch === "x64" ? 8 : 1027;
  for (let at = offset; at < offset + size && bytes.readUInt32LE(at + 8) === relative; at += 24)
    bytes.copy(bytes, elf.dataOffset(Number(bytes.readBigUInt64LE(at))), at + 16, at + 24);
  bytes.fill(0, offset, offset + size);
  expect((await hotspotReader.read(await open(bytes))).facts).toEqual(facts);
});

it("falls back on the safepoint's USDT probes if a stripped file has lost the messages", async () => {
  const text = library("jre")
    .toString("latin1")
    .replaceAll("_safepoint_begin", "_safepoint_BEGIN")
    .replace("Safepoint synchronization initiated", "Safepoint synchronization INITIATED");
  const start = await addressOf(await open(library("jre")), "_ZN14RuntimeService22record_safepoint_beginEl");
  const [site] = await (await hotspotReader.read(await open(Buffer.from(text, "latin1")))).sites("begin");
  expect(site - start).toSatisfy((distance) => distance >= 0 && distance < 64);
});

it("refuses a libjvm.so that is not HotSpot", async () => {
  await expect(hotspotReader.read(await open(readFileSync(workload("libtick.so"))))).rejects.toThrow(
    /not HotSpot/,
  );
});
