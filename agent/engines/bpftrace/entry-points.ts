// Works out where a script's uprobe must attach in one file so that it sees each call once. bpftrace goes by the
// symbol alone, which is the wrong place in Go and in an indirect function, and may be an old version's.
import { existsSync } from "node:fs";
import { hasCode } from "../../../base/error.ts";
import type { Token } from "../../../probes/bpftrace/tokens.ts";
import { isMember } from "../../../probes/bpftrace/tokens.ts";
import { type Convention, GO_REGISTERS } from "../../../probes/conventions.ts";
import type { Architecture } from "../../../probes/registers.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import type { ElfSymbol } from "../../linux/elf/symbols.ts";
import { findGoFunction, goFunctionAround } from "../../runtimes/go/functions.ts";
import { afterStackCheck } from "../../runtimes/go/stack-check.ts";
import { findFunctionSites } from "../../sites/function-sites.ts";
import type { NamedPlace } from "./added-symbols.ts";
import { functionsMatching } from "./function-names.ts";

/** Each single link takes a moment to attach and to remove, so a wider wildcard gets symbols of ours instead. */
const MAX_SINGLE_LINKS = 16;
/** The note's three lengths and its name, "GNU", come before the id. */
const BUILD_ID_OFFSET = 16;

export interface EntryPlan {
  /** Set if bpftrace is to attach to these places, and not to what it would find itself. */
  functions?: NamedPlace[];
  /** Set if the name is this very symbol, so that bpftrace need not search for it. */
  symbol?: string;
  /** Current releases attach twice to a function that two symbol tables list, unless each gets its own link. */
  needsSingleLinks?: boolean;
  warnings: string[];
}

/** `code` is the probe's predicate and body. bpftrace's arg0 and sarg0 know nothing of a file's language. */
function argumentWarnings(elf: ElfFile, name: string, { kind }: Convention, code: Token[][]): string[] {
  const misread = kind === "go-stack" ? /^arg\d+$/ : /^s?arg\d+$/;
  const [word] = code.flatMap((run) =>
    run.filter(({ text }, at) => misread.test(text) && !isMember(run, at)),
  );
  if (!word || kind === "c") return [];
  const registers = GO_REGISTERS[elf.arch as Architecture]
    .slice(0, 4)
    .map((it) => `reg("${it.replace(/^x/, "r")}")`);
  const instead =
    kind === "go-stack" ? "on the stack, so use sarg0 and its like" : `in ${registers.join(", ")} and so on`;
  return [`${word.text} is not an argument of ${name}, because Go passes its arguments ${instead}`];
}

/** bpftrace also reads a debug file of this machine's that has the file's build id. */
function hasDebugFile(buildId: Buffer): boolean {
  const id = buildId.toString("hex", BUILD_ID_OFFSET);
  return id !== "" && existsSync(`/usr/lib/debug/.build-id/${id.slice(0, 2)}/${id.slice(2)}.debug`);
}

async function planOne(elf: ElfFile, name: string, own: ElfSymbol[], code: Token[][]): Promise<EntryPlan> {
  const found = await findFunctionSites(elf, name).catch((error: unknown) => {
    if (!hasCode(error, "unsupported")) throw error;
    return error.message;
  });
  const isInGo = typeof found !== "string" && found.sites.some(({ convention }) => convention.kind !== "c");
  // Go's names may need quotes or have no symbol, and bpftrace would take (*T) for a wildcard.
  const symbol = own.length > 0 && !isInGo && /^[\w.]+$/.test(name) ? name : undefined;
  if (typeof found === "string") return { symbol, warnings: [`${name} will not fire: ${found}`] };
  // A copy that the compiler gave other parameters would show false arguments.
  const sites = found.sites.filter(
    ({ convention }) => convention.kind !== "c" || !convention.unknownArguments,
  );
  const warnings = [
    ...found.caveats,
    ...found.entryCaveats.map((caveat) => caveat.replace("; r: counts", "; a uretprobe counts")),
    ...sites.slice(0, 1).flatMap(({ convention }) => argumentWarnings(elf, name, convention, code)),
  ];
  if (sites.length < found.sites.length)
    warnings.push(`the compiler has made copies of ${name}, whose calls are not seen; probe ${name}.* too`);
  const isAsWritten = own.length === 1 && sites.length === 1 && sites[0]?.entry === own[0]?.address;
  if ((symbol && isAsWritten) || sites.length === 0) return { symbol, warnings };
  return { functions: sites.map(({ entry }) => ({ name, address: entry })), warnings };
}

async function planMany(
  elf: ElfFile,
  pattern: string,
  matched: ElfSymbol[],
  { code, buildId }: { code: Token[][]; buildId: Buffer },
): Promise<EntryPlan> {
  const [functions, warnings] = [[] as NamedPlace[], [] as string[]];
  let isMoved = false;
  for (const { name, address } of matched.filter(({ kind }) => kind !== "indirect")) {
    const inGo = await goFunctionAround(elf, address);
    const entry = inGo?.address === address ? await afterStackCheck(elf, inGo) : address;
    if (inGo && warnings.length === 0) warnings.push(...argumentWarnings(elf, name, inGo.convention, code));
    isMoved ||= entry !== address || (inGo !== undefined && !elf.section(".symtab"));
    functions.push({ name, address: entry });
  }
  const indirect = matched.find(({ kind }) => kind === "indirect");
  if (indirect)
    warnings.push(
      `${pattern} does not see the calls of indirect functions, such as ${indirect.name}; name each in full`,
    );
  const isListedTwice =
    (elf.section(".symtab") !== undefined || hasDebugFile(buildId)) &&
    (matched.length === 0 || (await functionsMatching(elf, pattern, [".dynsym"])).length > 0);
  // We demangle only simple names, so only bpftrace knows all that a C++ pattern matches.
  const isWide = functions.length > MAX_SINGLE_LINKS && !pattern.includes("::");
  return isMoved || (isListedTwice && isWide)
    ? { functions, warnings }
    : { needsSingleLinks: isListedTwice, warnings };
}

/** `place` is what the probe says after the file. An address or an offset is the user's own choice, and is kept. */
export async function planEntries(
  elf: ElfFile,
  place: string,
  code: Token[][],
  buildId: Buffer,
): Promise<EntryPlan> {
  if (/^\d|\+\d\w*$/.test(place)) return { warnings: [] };
  const matched = await functionsMatching(elf, place);
  const own = matched.filter(({ name }) => name === place);
  const isPattern = /(?<!\()\*|::|\w\(/.test(place);
  const isAbsent = matched.length === 0 && !hasDebugFile(buildId);
  const isInGo = !isPattern && (await findGoFunction(elf, place)) !== undefined;
  if (isInGo || (!isPattern && isAbsent) || (own.length > 0 && own.length === matched.length))
    return planOne(elf, place, own, code);
  const plan = await planMany(elf, place, matched, { code, buildId });
  return isAbsent && !/::|\(/.test(place) ? { ...plan, warnings: [`no function matches ${place}`] } : plan;
}
