// Works out where the calls of a function that a user has named can be seen, and how their arguments are passed.
import { hasCode } from "../../base/error.ts";
import { nearest } from "../../base/suggest.ts";
import { C_CONVENTION, type Convention } from "../../probes/conventions.ts";
import type { ElfFile } from "../linux/elf/elf-file.ts";
import { type ElfSymbol, findFunction, functionsStartingWith } from "../linux/elf/symbols.ts";
import { findGoFunction, type GoSearch, goFunctionsStartingWith } from "../runtimes/go/functions.ts";
import { isGoFunction } from "../runtimes/go/go.ts";
import { Pclntab } from "../runtimes/go/pclntab.ts";
import { afterStackCheck } from "../runtimes/go/stack-check.ts";
import { knownTypes } from "../runtimes/libc/known-types.ts";
import { implementationsOf, sharingImplementations } from "./indirect-functions.ts";
import { callsAny, isNeverCalled, loopsAtStart } from "./miscounted-calls.ts";
import { FileCode, unprovable } from "./returns/file-code.ts";
import { checkFunctionEntry } from "./site-checks.ts";

const MAX_SITES = 64;
const MAX_CANDIDATES = 20_000;
/** The suffixes that compilers give to whole copies of a function, and then a symbol's version. */
const COPY = /^(?:\.(?:constprop|isra|lto_priv|llvm|localalias|specialized|__uniq)(?:\.\d+)?)*(?:@.*)?$/;
const CHANGES_PARAMETERS = /\.(?:constprop|isra)\b/;
const MAY_DROP_RESULT = /\.isra\b/;

export interface FunctionSite {
  /** Where the function starts. */
  address: number;
  /** Where a probe sees each call once, with the registers and the stack as they were at the start. */
  entry: number;
  convention: Convention;
}

export interface FunctionSites {
  sites: FunctionSite[];
  /** What the user should know of calls that are missed, or wrongly included. */
  caveats: string[];
  /** The same, but only for a probe on the entry. */
  entryCaveats: string[];
}

function listSome(names: string[]): string {
  return names.slice(0, 3).join(", ") + (names.length > 3 ? " and others" : "");
}

/** The checks that only explain must not keep a function from being probed. */
async function unlessTooHard(check: Promise<boolean>): Promise<boolean> {
  return check.catch((error: unknown) => {
    if (hasCode(error, "unsupported", "malformed")) return false;
    throw error;
  });
}

async function goSites(
  elf: ElfFile,
  name: string,
  { functions, inlinedInto }: GoSearch,
): Promise<FunctionSites> {
  const where = inlinedInto.length > 0 ? ` into ${listSome(inlinedInto)}` : "";
  if (functions.length === 0)
    throw unprovable(
      `Go's compiler has inlined every call of ${name}${where}; probe a caller, or build it with //go:noinline`,
    );
  const sites: FunctionSite[] = [];
  for (const found of functions) sites.push({ ...found, entry: await afterStackCheck(elf, found) });
  const caveats = where ? [`Go's compiler has inlined ${name}${where}, and those calls are not seen`] : [];
  return { sites, caveats, entryCaveats: [] };
}

async function missing(elf: ElfFile, name: string, pieces: ElfSymbol[]): Promise<Error> {
  if (pieces[0])
    return unprovable(
      `the compiler has inlined the start of ${name} into its callers, and left only the rest as ${pieces[0].name}`,
    );
  const known = name.startsWith("_Z")
    ? []
    : [
        ...(await functionsStartingWith(elf, "", MAX_CANDIDATES)),
        ...(await goFunctionsStartingWith(elf, name.replace(/[^./]*$/, ""), MAX_CANDIDATES)),
      ];
  const names = new Set(known.map((it) => it.name));
  const mangled = [...names].filter((it) => it.startsWith("_Z") && it.includes(`${name.length}${name}`));
  const guesses = [...mangled, ...nearest(name, names)].slice(0, 3);
  const isStripped = !elf.section(".symtab") && !(await Pclntab.of(elf));
  const parts = [
    `it has no symbol ${name}${isStripped ? " (it is stripped)" : ""}`,
    ...(guesses.length > 0 ? [`did you mean ${guesses.join(" or ")}?`] : []),
  ];
  const inlined = guesses.length > 0 ? " If not, the compiler" : "; the compiler";
  return unprovable(parts.join("; ") + (isStripped ? "" : `${inlined} may have inlined it`));
}

function conventionOf(name: string, symbol: ElfSymbol): Convention {
  const suffix = symbol.name.slice(name.length);
  if (!CHANGES_PARAMETERS.test(suffix)) return C_CONVENTION;
  const copy = `the compiler's copy ${symbol.name}`;
  return {
    ...C_CONVENTION,
    unknownArguments: `${copy} has other parameters; probe it by that name to read its registers`,
    unknownResult: MAY_DROP_RESULT.test(suffix) ? `${copy} may give no result` : undefined,
  };
}

async function addIndirect(
  code: FileCode,
  name: string,
  resolver: ElfSymbol,
  into: FunctionSites,
): Promise<number[]> {
  const addresses = await implementationsOf(code, name, resolver);
  const others = (await sharingImplementations(code, resolver, addresses)).filter((it) => it !== name);
  const shared =
    others.length > 0 ? `, and calls of ${listSome(others)} that use the same code count too` : "";
  into.caveats.push(`${name} is an indirect function, so each of its implementations is probed${shared}`);
  return addresses;
}

/** An old version of a symbol often just calls the new one, where a probe on both would count a call twice. */
async function withoutForwarders(
  code: FileCode,
  name: string,
  symbols: ElfSymbol[],
  into: FunctionSites,
): Promise<ElfSymbol[]> {
  const versions = new Set(symbols.filter((it) => it.kind === "function" && it.name.split("@")[0] === name));
  const kept = new Set(symbols);
  for (const version of versions) {
    const others = [...versions].flatMap((it) => (it !== version && kept.has(it) ? [it.address] : []));
    if (others.length > 0 && (await unlessTooHard(callsAny(code, version, others)))) kept.delete(version);
  }
  if (kept.size < symbols.length)
    into.caveats.push(`one version of ${name} calls another, and its calls are seen as they arrive there`);
  return [...kept];
}

async function nativeSites(elf: ElfFile, name: string): Promise<FunctionSites> {
  const candidates = await functionsStartingWith(elf, name, MAX_CANDIDATES);
  const suffixOf = (symbol: ElfSymbol): string => symbol.name.slice(name.length);
  const pieces = candidates.filter((it) => /^\.(?:.*\.)?part\.\d+(?!.*\.cold)/.test(suffixOf(it)));
  // Of several names for one address the shortest is kept, so that an alias is not taken for a changed copy.
  const copies = candidates
    .filter((it) => COPY.test(suffixOf(it)))
    .sort((a, b) => b.name.length - a.name.length);
  const all = [...new Map(copies.map((it) => [it.address, it])).values()];
  if (all.length === 0) throw await missing(elf, name, pieces);
  if (all.length > MAX_SITES) throw unprovable(`more than ${MAX_SITES} functions match ${name}`);

  const code = await FileCode.of(elf);
  const found: FunctionSites = { sites: [], caveats: [], entryCaveats: [] };
  const types = await knownTypes(elf, name);
  for (const symbol of await withoutForwarders(code, name, all, found)) {
    const addresses =
      symbol.kind === "indirect" ? await addIndirect(code, name, symbol, found) : [symbol.address];
    const convention = { ...conventionOf(name, symbol), ...types };
    for (const address of addresses.filter((it) => !found.sites.some((site) => site.address === it)))
      found.sites.push({ address, entry: address, convention });
    if (await unlessTooHard(loopsAtStart(code, symbol)))
      found.entryCaveats.push(
        `${name} loops back to its first instruction, so each turn counts as a call; r: counts calls exactly`,
      );
  }
  if (pieces[0])
    found.caveats.push(
      `callers that have inlined the start of ${name} call ${pieces[0].name}, and are not seen`,
    );
  else if (
    all[0]?.kind === "function" &&
    all.length === 1 &&
    (await unlessTooHard(isNeverCalled(code, all[0])))
  )
    found.caveats.push(
      `nothing in the file calls ${name}; if the compiler has inlined it, its calls are not seen`,
    );
  return found;
}

/** For a Go program whose table of functions has a format that is newer than we know. */
async function goBySymbol(elf: ElfFile, name: string): Promise<GoSearch | undefined> {
  if (!isGoFunction(elf, name, false) || (await Pclntab.of(elf))) return undefined;
  const symbols = (await findFunction(elf, name)).filter((it) => it.name === name);
  const functions = symbols.map((it) => ({ ...it, convention: { kind: "go-registers" } as const }));
  return functions.length > 0 ? { functions, inlinedInto: [] } : undefined;
}

/** Throws an "unsupported" error that says why, if no call of the function can be seen. */
export async function findFunctionSites(elf: ElfFile, name: string): Promise<FunctionSites> {
  const inGo = (await findGoFunction(elf, name)) ?? (await goBySymbol(elf, name));
  if (inGo && inGo.functions.length > MAX_SITES)
    throw unprovable(`more than ${MAX_SITES} functions match ${name}`);
  const found = inGo ? await goSites(elf, name, inGo) : await nativeSites(elf, name);
  for (const { entry } of found.sites) await checkFunctionEntry(elf, entry);
  return found;
}
