// Finds a Go function by its name, also in a stripped file, and says how it takes its arguments.
// Source, in github.com/golang/go: src/cmd/compile/abi-internal.md.
import type { Convention } from "../../../probes/conventions.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { functionAround } from "../../linux/elf/symbols.ts";
import { inlinedInto } from "./inlining.ts";
import { type GoRecord, Pclntab } from "./pclntab.ts";

/** The most names of one package that are looked at. */
const MAX_CANDIDATES = 100_000;
const MAX_COPIES = 256;
/** Only the assembly of these packages may take its arguments in registers. */
const RUNTIME_PACKAGES = /^(?:runtime|reflect|syscall|internal)[./]/;
/** cgo's stubs pass C the address of their arguments, which must therefore be on the stack. */
const CGO_STUB = /\._C2?func_\w+$/;

export interface GoFunction extends Omit<GoRecord, "index"> {
  convention: Convention;
}

export interface GoSearch {
  /** One for each copy of a generic function. The list is empty if every call was inlined. */
  functions: GoFunction[];
  /** Some of the functions into which it was inlined. */
  inlinedInto: string[];
}

/** Drops the type arguments, and undoes the linker's escape of a dot in a package's name. */
function plainName(name: string): string {
  const [open, close] = [name.indexOf("["), name.lastIndexOf("]")];
  const bare = open >= 0 && close > open ? name.slice(0, open) + name.slice(close + 1) : name;
  return bare.replaceAll("%2e", ".");
}

/** The start of a name that is the same however it is written: up to any type arguments, or an escaped dot. */
function stemOf(name: string): string {
  const bare = name.replace(/\[.*/, "");
  const folder = bare.slice(0, bare.lastIndexOf("/") + 1);
  return folder + (/^[^.%]*/.exec(bare.slice(folder.length))?.[0] ?? "");
}

function usesRegisters({ arch }: ElfFile, table: Pclntab): boolean {
  // Go 1.16 and 1.17 have one format. The latter brought registers to x86-64, and with them this function.
  return table.format >= 18 || (arch === "x64" && table.names.includes("runtime.spillArgs\0"));
}

/** The compiler gives a generic function a hidden argument, which describes the type arguments. */
function dictionaryOf({ name }: GoRecord, { format }: Pclntab): Pick<Convention, "dictionaryAt"> {
  if (name.endsWith("]")) return { dictionaryAt: 0 };
  const isMethod = /\]\)?\.(?!(?:func|gowrap|deferwrap)\d+$)[^.-]+$/.test(name);
  return isMethod ? { dictionaryAt: format >= 20 ? 1 : 0 } : {};
}

async function conventionOf(
  elf: ElfFile,
  table: Pclntab,
  record: GoRecord,
  source: string | undefined,
): Promise<Convention> {
  if (!usesRegisters(elf, table) || CGO_STUB.test(record.name)) return { kind: "go-stack" };
  if (!source?.endsWith(".s")) return { kind: "go-registers", ...dictionaryOf(record, table) };
  if (!RUNTIME_PACKAGES.test(record.name)) return { kind: "go-stack" };
  const symbol = await functionAround(elf, record.address);
  if (symbol) return { kind: symbol.name.endsWith(".abi0") ? "go-stack" : "go-registers" };
  const reason = "it is assembly of the Go runtime, whose calling convention a stripped file does not record";
  return { kind: "go-stack", unknownArguments: reason, unknownResult: reason };
}

/** Describes the Go function at an address. Gives undefined for other code, such as the C of a cgo program. */
export async function goFunctionAround(
  elf: ElfFile,
  address: number,
): Promise<(GoFunction & { isAssembly: boolean }) | undefined> {
  const table = await Pclntab.of(elf);
  const record = table?.around(address);
  if (!table || !record?.name.includes(".")) return undefined;
  const source = await table.sourceOf(record);
  if (source === "") return undefined;
  const convention = await conventionOf(elf, table, record, source);
  return { ...record, convention, isAssembly: source?.endsWith(".s") ?? false };
}

function nameOffsets(table: Pclntab, stem: string, matches: (name: string) => boolean): number[] {
  const [offsets, key] = [[] as number[], Buffer.from(`\0${stem}`)];
  let left = MAX_CANDIDATES;
  for (
    let at = -1;
    left-- > 0 && offsets.length < MAX_COPIES && (at = table.names.indexOf(key, at + 1)) >= 0;
  )
    if (matches(table.nameAt(at + 1))) offsets.push(at + 1);
  return offsets;
}

/**
 * Gives undefined unless the file is Go's and knows the name. A generic function may be named without its type
 * arguments, as in main.Map or main.(*List).Push.
 */
export async function findGoFunction(elf: ElfFile, written: string): Promise<GoSearch | undefined> {
  const table = written.includes(".") ? await Pclntab.of(elf) : undefined;
  if (!table) return undefined;
  const wanted = written.replace(/\.abi0$/, "");
  const isExact = wanted.includes("[go.shape.");
  const matches = (name: string): boolean =>
    isExact ? name === wanted : plainName(name) === plainName(wanted);
  const stem = stemOf(wanted);
  const records = table.startingWith(stem, MAX_COPIES, matches);

  const [own, wrappers] = [[] as GoFunction[], [] as GoFunction[]];
  for (const record of records) {
    const source = await table.sourceOf(record);
    if (source === "") continue;
    // A wrapper has the name of the function that it calls, so a probe on both would count a call twice.
    const isWrapper =
      source === "<autogenerated>" ||
      (source !== undefined && !record.name.startsWith("runtime.") && table.isSpecial(record));
    (isWrapper ? wrappers : own).push({
      ...record,
      convention: await conventionOf(elf, table, record, source),
    });
  }
  const offsets = nameOffsets(table, stem, matches);
  const callers = await inlinedInto(elf, table, offsets);
  if (own.length + wrappers.length + offsets.length === 0) return undefined;
  // If a function was inlined into its own wrapper, the wrapper sees only a few of its calls.
  const functions = own.length > 0 || callers.some(matches) ? own : wrappers;
  return { functions, inlinedInto: callers };
}

/** The functions of a Go file whose names start with this text. The list is empty for any other file. */
export async function goFunctionsStartingWith(
  elf: ElfFile,
  prefix: string,
  limit: number,
): Promise<GoRecord[]> {
  return (await Pclntab.of(elf))?.startingWith(prefix, limit) ?? [];
}
