import { readFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { expect, it } from "vitest";
import { workload } from "../../test/support/paths.ts";
import { succeed } from "../../test/support/programs.ts";
import { ElfFile } from "../linux/elf/elf-file.ts";
import { findFunctionSites } from "./function-sites.ts";

it("probes arm64 Go after the last branch of its stack check, as LLVM's disassembler shows it", async () => {
  const program = workload("go-calls-arm64");
  await using file = await open(program);
  const elf = await ElfFile.read(file);
  for (const name of ["main.big", "main.moves"]) {
    const { lines } = await succeed(["llvm-objdump-16", `--disassemble-symbols=${name}`, program]);
    const address = Number.parseInt(lines[lines.findIndex((line) => /\bb\.ls\b/.test(line)) + 1], 16);
    expect((await findFunctionSites(elf, name)).sites).toMatchObject([
      { entry: address, convention: { kind: "go-registers" } },
    ]);
  }
  const { sites } = await findFunctionSites(elf, "example.com/go-calls/sums.Subtract");
  expect(sites).toMatchObject([{ convention: { kind: "go-stack" } }]);
});

it("finds a function in a damaged Go program or refuses it, and never crashes", async () => {
  const whole = readFileSync(workload("go-calls-stripped"));
  const sourceOf = (bytes) => ({
    size: bytes.length,
    read: async (at, length) => bytes.subarray(at, at + length),
  });
  const intact = await ElfFile.open(sourceOf(whole));
  const [table, module] = [intact.section(".gopclntab"), intact.section(".go.module")];
  const words = (start, count) => Array.from({ length: count }, (_, index) => start + 4 * index);
  const outcomes = new Set();
  for (const at of [...words(table.offset, 18), ...words(module.offset, 48)]) {
    const damaged = Buffer.from(whole);
    damaged.writeUInt32LE(0x7fffff00, at);
    const search = findFunctionSites(await ElfFile.open(sourceOf(damaged)), "main.sometimes");
    outcomes.add(await search.then(({ sites }) => sites.length).catch((error) => error.code));
  }
  expect(outcomes).toEqual(new Set([1, "malformed", "unsupported"]));
});
