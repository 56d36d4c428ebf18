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
