import { hasCode } from "../../../base/error.ts";
import { matchesWildcards } from "../../../base/wildcards.ts";
import type { TypeTable } from "../../../probes/types/type-table.ts";
import type { Listed, ListedUsdt } from "../../../stream/listings.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { functionsStartingWith } from "../../linux/elf/symbols.ts";
import { type UsdtSite, usdtSites } from "../../linux/elf/usdt-notes.ts";
import { usdtOperands } from "../../linux/elf/usdt-operands.ts";
import { goFunctionsStartingWith } from "../../runtimes/go/functions.ts";
import { settingOf } from "../../runtimes/known-settings.ts";

const MAX_FUNCTIONS = 200_000;
const MAX_SITES = 1000;

export interface Query {
  kind: "usdt" | "functions" | "tracepoints";
  pattern: string;
  types: TypeTable;
}

/** A pattern may match a name with or without its provider or category. */
export function matchesQualified(pattern: string, group: string, name: string): boolean {
  return matchesWildcards(pattern, `${group}:${name}`) || matchesWildcards(pattern, name);
}

function hex(value: number): string {
  return `0x${value.toString(16)}`;
}

async function listSite(elf: ElfFile, site: UsdtSite): Promise<ListedUsdt["sites"][number]> {
  const operands = (await usdtOperands(elf, site)).map(({ text, size, signed, code }) => ({
    location: text,
    size,
    signed,
    unreadable: typeof code === "string" ? code : undefined,
  }));
  return {
    address: hex(site.address),
    semaphore: site.semaphoreAddress ? hex(site.semaphoreAddress) : null,
    arguments: operands,
  };
}

async function conditionOf(elf: ElfFile, site: UsdtSite): Promise<string | undefined> {
  try {
    return (await settingOf(elf, site))?.condition;
  } catch (error) {
    // A probe that we refuse to use is still listed.
    if (hasCode(error, "unsupported", "malformed")) return undefined;
    throw error;
  }
}

export async function listFile(
  elf: ElfFile,
  file: string,
  { kind, pattern, types }: Query,
): Promise<Listed[]> {
  if (kind === "functions") {
    const prefix = pattern.split("*")[0] ?? "";
    const inGo = elf.section(".symtab") ? [] : await goFunctionsStartingWith(elf, prefix, MAX_FUNCTIONS);
    const symbols = [...(await functionsStartingWith(elf, prefix, MAX_FUNCTIONS)), ...inGo];
    const matching = new Map(
      symbols
        .filter(({ name }) => matchesWildcards(pattern, name))
        .map((it) => [`${it.name} ${it.address}`, it]),
    );
    return [...matching]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([, { name, address, size }]) => ({ kind: "function", file, name, address: hex(address), size }));
  }
  const matching = (await usdtSites(elf)).filter(({ provider, name }) =>
    matchesQualified(pattern, provider, name),
  );
  const listed: ListedUsdt[] = [];
  for (const [, group] of [...Map.groupBy(matching, ({ provider, name }) => `${provider}:${name}`)].sort(
    ([a], [b]) => (a < b ? -1 : 1),
  )) {
    const { provider = "", name = "" } = group[0] ?? {};
    const sites: ListedUsdt["sites"] = [];
    for (const site of group.slice(0, MAX_SITES)) sites.push(await listSite(elf, site));
    // Older versions of a probe may have fewer arguments than we know of.
    const declared = types.probeSignatures(provider, name)[0]?.slice(0, sites[0]?.arguments.length) ?? [];
    listed.push({
      kind: "usdt",
      file,
      provider,
      name,
      firesOnly: group[0] && (await conditionOf(elf, group[0])),
      sites,
      arguments: declared.map((it) => ({ name: it.name ?? null, type: it.type.text })),
    });
  }
  return listed;
}
