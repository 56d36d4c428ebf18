// Finds the functions that a probe's key `functions` names.

import { TraceError } from "../../base/error.ts";
import type { ElfFile } from "../linux/elf/elf-file.ts";
import { type ElfSymbol, findFunction } from "../linux/elf/symbols.ts";

const MAX_FUNCTIONS = 64;

export interface NamedFunction {
  name: string;
  address: number;
  /** Why a probe here would not see the function's calls and arguments, if it would not. */
  obstacle: string | undefined;
}

function obstacleOf({ name, kind }: ElfSymbol): string | undefined {
  if (kind === "indirect") return "its implementation is chosen at run time";
  // The compiler drops constant or unused arguments from such a copy, which moves the others.
  return /\.(?:constprop|isra)\b/.test(name)
    ? "the compiler may have changed this copy's arguments"
    : undefined;
}

/** Says so if a program's own code may hold inlined copies of its libraries' functions. GCC leaves such names behind. */
export async function inliningCaveats(elf: ElfFile): Promise<string[]> {
  const isProgram = elf.section(".interp") !== undefined || !elf.section(".dynstr");
  const names = isProgram ? elf.section(".strtab") : undefined;
  if (!names || !(await elf.contents(names)).includes(".lto_priv.")) return [];
  return ["it was built with link-time optimisation, so any calls that were inlined are not seen"];
}

/** The functions come in the order of their names. One that has several of the names comes several times. */
export async function namedFunctions(elf: ElfFile, names: string[]): Promise<NamedFunction[]> {
  const found: NamedFunction[] = [];
  for (const name of names) {
    for (const symbol of await findFunction(elf, name))
      found.push({ name: symbol.name, address: symbol.address, obstacle: obstacleOf(symbol) });
    if (found.length > MAX_FUNCTIONS)
      throw new TraceError("unsupported", `more than ${MAX_FUNCTIONS} functions match ${names.join(", ")}`);
  }
  return found;
}
