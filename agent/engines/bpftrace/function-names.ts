// Finds the functions that a probe's name or wildcard stands for, much as bpftrace does.
import { matchesWildcards } from "../../../base/wildcards.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { type ElfSymbol, isFunction, type SymbolSearch, searchSymbols } from "../../linux/elf/symbols.ts";
import { goFunctionsStartingWith } from "../../runtimes/go/functions.ts";

/** bpftrace's own limit on a script's probes. */
export const MAX_FUNCTIONS = 512;
const MAX_GO_CANDIDATES = 200_000;

/**
 * Demangles a simple C++ symbol to a name without parameters, such as shop::Cart::add, which a script may use
 * for it.
 */
function qualifiedName(symbol: string): string | undefined {
  const [prefix, nested] = /^_Z(?:(N)[VK]*|L?)(?=\d)/.exec(symbol) ?? [];
  if (!prefix || symbol.includes(".")) return undefined;
  const parts: string[] = [];
  let rest = symbol.slice(prefix.length);
  do {
    const digits = /^\d*/.exec(rest)?.[0] ?? "";
    parts.push(rest.slice(digits.length, digits.length + Number(digits)));
    rest = rest.slice(digits.length + Number(digits));
  } while (nested && /^\d/.test(rest));
  return !nested || /^[EB]/.test(rest) ? parts.join("::") : undefined;
}

export async function functionsMatching(
  elf: ElfFile,
  pattern: string,
  tables?: SymbolSearch["tables"],
): Promise<ElfSymbol[]> {
  const matches = (name: string | undefined): boolean =>
    name !== undefined && matchesWildcards(pattern, name);
  const found = await searchSymbols(elf, {
    prefix: "",
    tables,
    limit: 10 * MAX_FUNCTIONS,
    wanted: isFunction,
    accepts: ({ name }) => matches(name) || matches(qualifiedName(name)),
  });
  // A stripped Go program still has its own table of functions.
  if (!tables && !elf.section(".symtab")) {
    const inGo = await goFunctionsStartingWith(elf, pattern.replace(/\*.*/s, ""), MAX_GO_CANDIDATES);
    for (const { name, address, size } of inGo.filter((it) => matches(it.name)).slice(0, 10 * MAX_FUNCTIONS))
      found.push({ name, address, size, kind: "function" });
  }
  return [...new Map(found.map((symbol) => [symbol.address, symbol])).values()];
}
