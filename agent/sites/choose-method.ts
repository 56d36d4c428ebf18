// Picks the first of a target's methods that a file supports, and works out where that method's probes go.
import { hasCode, TraceError } from "../../base/error.ts";
import { nearest } from "../../base/suggest.ts";
import type { Method, Probe, Target } from "../../catalogue/manifest.ts";
import type { ElfFile } from "../linux/elf/elf-file.ts";
import { locateFunction } from "../linux/elf/locate-function.ts";
import { findFunction, functionsStartingWith } from "../linux/elf/symbols.ts";
import { checkUsdtSite, type UsdtSite, usdtSites } from "../linux/elf/usdt-notes.ts";
import { READERS } from "../runtimes/known-readers.ts";
import type { Build } from "../runtimes/reader.ts";
import { inliningCaveats, namedFunctions } from "./named-functions.ts";
import { planReturn, type ReturnPlan, type ReturnPolicy } from "./returns/return-plan.ts";
import { checkFunctionEntry } from "./site-checks.ts";

const MAX_LISTED_NAMES = 8;
const MAX_FUNCTIONS_PER_PROBE = 64;
const MAX_SITES_PER_FILE = 256;

/** A BPF program, and the site in one file to which it is to be attached. */
export type PlannedProbe = { program: string } & (
  | { kind: "usdt"; sites: UsdtSite[] }
  | { kind: "entry"; address: number }
  | { kind: "return"; plan: ReturnPlan }
  /** One exit of one or more functions, for a program that pairs returns with entries by itself. */
  | { kind: "exit"; address: number; usesKernelProbe: boolean }
);

export interface ProbePolicy extends ReturnPolicy {
  isReturnProbe(program: string): boolean;
}

export interface Choice {
  method: Method;
  probes: PlannedProbe[];
  /** Says which calls the probes that use `functions` will miss in this file, and why. */
  omissions: string[];
  /** What the target's reader found, if it has one. */
  build: Build | undefined;
}

function unsupported(explanation: string): TraceError {
  return new TraceError("unsupported", explanation);
}

function strippedNote(elf: ElfFile): string {
  return elf.section(".symtab") ? "" : " (it is stripped)";
}

function listSome(names: string[]): string {
  const more = names.length - MAX_LISTED_NAMES;
  return names.slice(0, MAX_LISTED_NAMES).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

/**
 * Finds every site of a USDT probe, and throws if any site cannot be probed safely. If no provider is given, a probe of
 * any provider matches.
 */
export async function findUsdtSites(
  elf: ElfFile,
  provider: string | undefined,
  name: string,
): Promise<UsdtSite[]> {
  const all = await usdtSites(elf);
  const sites = all.filter((site) => site.name === name && (provider ?? site.provider) === site.provider);
  if (sites.length > MAX_SITES_PER_FILE)
    throw unsupported(`the probe has more than ${MAX_SITES_PER_FILE} sites`);
  for (const site of sites) await checkUsdtSite(elf, site);
  if (sites.length > 0) return sites;
  if (all.length === 0) throw unsupported("it has no USDT probes");
  const near = nearest(name, new Set(all.map((site) => site.name))).flatMap((it) =>
    all.filter((site) => site.name === it),
  );
  const present = new Set([...near, ...all].map((site) => `${site.provider}:${site.name}`));
  throw unsupported(
    `it has no probe ${provider ? `${provider}:` : ""}${name}, only ${listSome([...present])}`,
  );
}

async function planUsdt(elf: ElfFile, program: string, probeName: string): Promise<PlannedProbe[]> {
  const [provider = "", name = ""] = probeName.split(":");
  return [{ kind: "usdt", program, sites: await findUsdtSites(elf, provider, name) }];
}

/** The addresses of the functions that match the first of these names that the file has. Throws if it has none. */
export async function symbolAddresses(elf: ElfFile, names: string[]): Promise<number[]> {
  for (const name of names) {
    const symbols = await findFunction(elf, name);
    if (symbols.length > MAX_FUNCTIONS_PER_PROBE)
      throw unsupported(`more than ${MAX_FUNCTIONS_PER_PROBE} functions match ${name}`);
    if (symbols.some(({ kind }) => kind === "indirect")) {
      throw unsupported(`${name} is an indirect function, whose implementation is chosen at run time`);
    }
    for (const { address } of symbols) await checkFunctionEntry(elf, address);
    if (symbols.length > 0) return symbols.map(({ address }) => address);
  }
  const [first = ""] = names;
  // Looking for similar names is slow. A gadget with several methods expects some to fail, so we make no guesses for a
  // list of alternatives or for a mangled C++ name.
  const similar =
    names.length > 1 || first.startsWith("_Z") ? [] : await functionsStartingWith(elf, "", 20_000);
  const guesses = nearest(first, new Set(similar.map(({ name }) => name))).slice(0, 3);
  throw unsupported(
    `it has no symbol ${names.join(" or ")}${strippedNote(elf)}${guesses.length > 0 ? `; did you mean ${guesses.join(" or ")}?` : ""}`,
  );
}

/** What planning one method has found so far. */
interface MethodPlan {
  /** The entries that `functions` has matched. Of several names for one function, the first decides its probes. */
  taken: Set<number>;
  omissions: string[];
}

/** Functions that share an exit share its probe, unless a return can be seen only with the return gate's help. */
function exitProbes(program: string, plan: ReturnPlan): PlannedProbe[] {
  if (plan.exits.some(({ kind }) => kind === "departure")) return [{ kind: "return", program, plan }];
  return plan.exits.map(({ kind, address }) => ({
    kind: "exit",
    program,
    address,
    usesKernelProbe: kind === "kernel",
  }));
}

class ProbePlanner {
  readonly #elf: ElfFile;
  readonly #policy: ProbePolicy;
  readonly #build: Build | undefined;
  /** Searches are cached, because a function's entry probe and its return probe ask for the same addresses. */
  readonly #searches = new Map<string, Promise<number[]>>();

  constructor(elf: ElfFile, policy: ProbePolicy, build: Build | undefined) {
    this.#build = build;
    this.#elf = elf;
    this.#policy = policy;
  }

  async planAll(method: Method): Promise<Pick<Choice, "probes" | "omissions">> {
    // A function may have two names. If both are given to the same program, the function is still probed only once.
    const distinct = new Map<string, PlannedProbe>();
    const progress: MethodPlan = { taken: new Set(), omissions: [] };
    for (const probe of method.probes) {
      try {
        for (const planned of await this.#plan(probe, progress)) {
          const key = planned.kind === "return" ? [planned.program, planned.plan.entry] : planned;
          distinct.set(JSON.stringify(key), planned);
        }
      } catch (error) {
        if (!probe.optional || !hasCode(error, "unsupported")) throw error;
      }
    }
    const [probes, { omissions }] = [[...distinct.values()], progress];
    if (probes.length === 0 && method.probes.some(({ functions }) => functions))
      throw unsupported(
        omissions[0] ?? `it has no symbol for the functions to probe${strippedNote(this.#elf)}`,
      );
    const entries = probes.flatMap((planned) => (planned.kind === "entry" ? [planned.address] : []));
    if (new Set(entries).size < entries.length)
      throw unsupported("the linker merged functions that must be told apart");
    if (progress.taken.size > 0) omissions.push(...(await inliningCaveats(this.#elf)));
    // The exits come first, so that no entry is seen whose return could be missed.
    const rank = (it: PlannedProbe): number => (it.kind === "exit" ? Number(it.usesKernelProbe) : 2);
    return { probes: probes.sort((a, b) => rank(a) - rank(b)), omissions };
  }

  async #search({ symbols, referencing = [], site }: Probe): Promise<number[]> {
    if (symbols) return symbolAddresses(this.#elf, symbols);
    const addresses = await (site && this.#build
      ? this.#build.sites(site)
      : locateFunction(this.#elf, referencing));
    if (addresses.length === 0 || addresses.length > MAX_FUNCTIONS_PER_PROBE)
      throw unsupported(`it has ${addresses.length} places for ${site}`);
    for (const address of addresses) await checkFunctionEntry(this.#elf, address);
    return addresses;
  }

  async #plan(probe: Probe, progress: MethodPlan): Promise<PlannedProbe[]> {
    const { program, usdt, symbols, functions, referencing, site } = probe;
    if (usdt !== undefined) return planUsdt(this.#elf, program, usdt);
    if (functions) return this.#planEach(probe, functions, progress);
    const key = JSON.stringify([symbols, referencing, site]);
    const search = this.#searches.get(key) ?? this.#search(probe);
    this.#searches.set(key, search);
    const probes: PlannedProbe[] = [];
    for (const address of await search)
      probes.push(...(await this.#planFunction(probe, symbols?.[0] ?? "the function", address)));
    return probes;
  }

  async #planEach(probe: Probe, names: string[], { taken, omissions }: MethodPlan): Promise<PlannedProbe[]> {
    const found = await namedFunctions(this.#elf, names);
    if (found.length === 0)
      throw unsupported(`it has no symbol ${listSome(names)}${strippedNote(this.#elf)}`);
    const probes: PlannedProbe[] = [];
    for (const { name, address, obstacle } of found) {
      if (taken.has(address)) continue;
      taken.add(address);
      try {
        if (obstacle) throw unsupported(obstacle);
        await checkFunctionEntry(this.#elf, address);
        probes.push(...(await this.#planFunction(probe, name, address)));
      } catch (error) {
        if (!probe.optional || !hasCode(error, "unsupported")) throw error;
        omissions.push(`calls of ${name} are not seen, as ${error.message}`);
      }
    }
    return probes;
  }

  async #planFunction({ program, exit }: Probe, name: string, address: number): Promise<PlannedProbe[]> {
    const planExits = (): Promise<ReturnPlan> => planReturn(this.#elf, name, address, this.#policy);
    if (this.#policy.isReturnProbe(program)) return [{ kind: "return", program, plan: await planExits() }];
    return [...(exit ? exitProbes(exit, await planExits()) : []), { kind: "entry", program, address }];
  }
}

/** If the file supports none of the target's methods, this throws an error that gives the reason for each method. */
export async function chooseMethod(elf: ElfFile, target: Target, policy: ProbePolicy): Promise<Choice> {
  const build = target.reader && (await READERS[target.reader].read(elf));
  const planner = new ProbePlanner(elf, policy, build);
  const explanations: string[] = [];
  for (const method of target.methods) {
    try {
      return { method, ...(await planner.planAll(method)), build };
    } catch (error) {
      if (!hasCode(error, "unsupported", "malformed")) throw error;
      explanations.push(target.methods.length > 1 ? `${method.name}: ${error.message}` : error.message);
    }
  }
  throw unsupported(explanations.join("; "));
}
