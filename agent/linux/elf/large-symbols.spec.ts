import { expect, it } from "vitest";
import { madeUpElf } from "../../../test/support/made-up-elf.ts";
import { ElfFile } from "./elf-file.ts";
import { PIECE_BYTES } from "./section-pieces.ts";
import { findFunction, functionAround, functionsStartingWith, searchSymbols } from "./symbols.ts";

const NAME_BYTES = 1009;
const namesOf = (symbols) => symbols.map(({ name }) => name);

it("searches 100 MB of names a piece at a time", async () => {
  const file = madeUpElf(100_000, NAME_BYTES);
  const elf = await ElfFile.open(file);
  expect(await findFunction(elf, "f99999_")).toEqual([
    { name: "f99999_", address: file.addressOf(99_999), size: 4, kind: "function" },
  ]);
  expect(namesOf(await functionsStartingWith(elf, "f999", 3))).toEqual(["f999_", "f9990_", "f9991_"]);
  expect((await functionAround(elf, file.addressOf(70_000) + 3)).name).toBe("f70000_");
  const accepts = ({ name }) => name.endsWith("7777_");
  expect(namesOf(await searchSymbols(elf, { prefix: "", limit: 2, wanted: () => true, accepts }))).toEqual([
    "f7777_",
    "f17777_",
  ]);
  expect(file.largestRead).toBeLessThan(2 ** 20);
});

it("finds a name that lies across two pieces", async () => {
  const elf = await ElfFile.open(madeUpElf(40, PIECE_BYTES - 2));
  expect(namesOf(await findFunction(elf, "f1_"))).toEqual(["f1_"]);
});

it("refuses a table of over 2 GiB", async () => {
  const elf = await ElfFile.open(madeUpElf(3_000_000, NAME_BYTES));
  await expect(findFunction(elf, "f1_")).rejects.toThrow(/larger than 2 GiB/);
});
