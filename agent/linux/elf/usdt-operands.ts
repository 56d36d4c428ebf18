import type { Architecture } from "../../../probes/registers.ts";
import { type Operand, parseOperands, symbolsIn } from "../../../probes/usdt-operands.ts";
import type { ElfFile } from "./elf-file.ts";
import { type ElfSymbol, searchSymbols } from "./symbols.ts";
import type { UsdtSite } from "./usdt-notes.ts";

const MAX_OPERANDS_LENGTH = 2048;
const MAX_SYMBOLS_PER_SITE = 24;

/** Parses the arguments of a USDT site, and resolves any symbols that they name in the file. */
export async function usdtOperands(
  elf: ElfFile,
  { operands: written, address }: UsdtSite,
): Promise<Operand[]> {
  const operands = written.slice(0, MAX_OPERANDS_LENGTH);
  const found = new Map<string, ElfSymbol>();
  const names = symbolsIn(operands).filter(
    (name) => elf.arch === "x64" || !/^(?:[a-z]\d+|sp|lsl|[su]xt[wx])$/.test(name),
  );
  for (const name of names.slice(0, MAX_SYMBOLS_PER_SITE)) {
    const candidates = await searchSymbols(elf, {
      prefix: name,
      limit: 1000,
      wanted: (kind) => kind !== "undefined",
    });
    const [symbol, ...others] = candidates.filter((candidate) => candidate.name === name);
    // Two source files may each have a static variable of this name, and a guess could be wrong.
    if (symbol && others.every((other) => other.address === symbol.address)) found.set(name, symbol);
  }
  const distance = (name: string, threadLocal: boolean, origin: number | undefined): bigint | undefined => {
    const symbol = found.get(name);
    const fits = symbol && origin !== undefined && (symbol.kind === "thread-local") === threadLocal;
    return fits ? BigInt(symbol.address) - BigInt(origin) : undefined;
  };
  return parseOperands(operands, elf.arch as Architecture, {
    distanceTo: (name) => distance(name, false, address),
    threadOffsetOf: (name) => distance(name, true, elf.threadLocalBytes),
  });
}
