// Plans the probes for specifiers that name functions and USDT probes in containers' files.
import { basename } from "node:path";
import { hasCode } from "../../../base/error.ts";
import type { Target } from "../../../catalogue/manifest.ts";
import type { ProbePlacement } from "../../../crds/spec.ts";
import type { Site } from "../../../probes/lowering/probe-names.ts";
import type { ProbePoint, Specifier } from "../../../probes/specifier.ts";
import { canBatch, type ProbePlan } from "../../attach/uprobes/probe-plan.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import type { Uprobe } from "../../linux/bpf/uprobe-linker.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { usdtOperands } from "../../linux/elf/usdt-operands.ts";
import { settingOf } from "../../runtimes/known-settings.ts";
import { filesOfLibrary } from "../../runtimes/library-names.ts";
import { findUsdtSites } from "../../sites/choose-method.ts";
import { findFunctionSites } from "../../sites/function-sites.ts";
import { planReturn, type ReturnPlan, type ReturnPolicy } from "../../sites/returns/return-plan.ts";
import type { CodeLoader, LoadedSite } from "./code-loader.ts";
import { type HookPlace, RETURN_HOOKS, returnHooks } from "./return-hooks.ts";

type UserPoint = Extract<ProbePoint, { library: string }>;
type FunctionPoint = Extract<UserPoint, { kind: "user-function" }>;
type UsdtPoint = Extract<UserPoint, { kind: "usdt" }>;

interface LocatedProbe {
  site: Site;
  where: ReturnPlan | { address: number; semaphoreOffset?: number };
}

interface Located extends Pick<ProbePlan, "caveats" | "setting"> {
  probes: LocatedProbe[];
}

export interface Attaching {
  object: BpfObject;
  loader: CodeLoader;
  policy: ReturnPolicy;
}

export function targetOf({ point }: Specifier, index: number): Target | undefined {
  if (!("library" in point)) return undefined;
  const title = [basename(point.library), point.name].filter(Boolean).join(":");
  return {
    name: `probe${index + 1}`,
    title,
    when: {},
    required: true,
    anyExecutable: false,
    methods: [],
    ...filesOfLibrary(point.library),
  };
}

async function locateFunction(elf: ElfFile, point: FunctionPoint, policy: ReturnPolicy): Promise<Located> {
  const { sites, caveats, entryCaveats } = await findFunctionSites(elf, point.name);
  const probes: LocatedProbe[] = [];
  for (const { address, entry, convention } of sites) {
    const where = point.atReturn ? await planReturn(elf, point.name, address, policy) : { address: entry };
    probes.push({ site: { convention }, where });
  }
  const plans = probes.flatMap(({ where }) => ("exits" in where ? [where] : []));
  // If two implementations share an exit, a call of either hits both of the probes there.
  const exits = plans.flatMap((plan) => plan.exits.map(({ address }) => address));
  if (new Set(exits).size < exits.length) for (const plan of plans) plan.needsPairing = true;
  const ofReturns = plans.flatMap(({ caveat }) => caveat ?? []);
  return { probes, caveats: [...caveats, ...(point.atReturn ? ofReturns : entryCaveats)] };
}

async function locateUsdt(elf: ElfFile, point: UsdtPoint): Promise<Located> {
  const sites = await findUsdtSites(elf, point.provider, point.name);
  const probes: LocatedProbe[] = [];
  for (const site of sites) {
    const semaphoreOffset = site.semaphoreAddress && elf.dataOffset(site.semaphoreAddress);
    probes.push({
      site: { usdt: { provider: site.provider, operands: await usdtOperands(elf, site) } },
      where: { address: site.address, semaphoreOffset },
    });
  }
  const { condition, caveat, findCheck } = (sites[0] && (await settingOf(elf, sites[0]))) ?? {};
  if (!condition) return { probes, caveats: [] };
  const check = await findCheck?.().catch((error: unknown) => {
    if (hasCode(error, "unsupported", "malformed")) return undefined;
    throw error;
  });
  const caveats = caveat ? [caveat] : [];
  if (!check) return { probes, caveats: [...caveats, `it fires only ${condition}`] };
  return { probes, caveats, setting: { condition, check, biasOf: elf.biasOf.bind(elf) } };
}

/**
 * Call this before the load. Kernel probes share their hook and its table of code with user probes, and a program
 * for batches can serve no other kind of link.
 */
export function chooseBatching(
  object: BpfObject,
  specifiers: readonly Specifier[],
  placement: ProbePlacement,
): void {
  const kinds = new Set(specifiers.map(({ point }) => point.kind));
  const hasUserProbes = kinds.has("usdt") || kinds.has("user-function");
  if (hasUserProbes && !kinds.has("kernel-function") && canBatch(placement))
    object.batchUprobes(["on_probe", "send_from_probe", ...RETURN_HOOKS]);
}

export async function planInFile(
  { object, loader, policy }: Attaching,
  specifier: Specifier,
  elf: ElfFile,
): Promise<ProbePlan | undefined> {
  const point = specifier.point as UserPoint;
  const locating = point.kind === "usdt" ? locateUsdt(elf, point) : locateFunction(elf, point, policy);
  const located = await locating.catch((error: unknown) => {
    // A specifier that names no library is tried on every file, so a file that lacks the probe is not an
    // error.
    if (point.library === "" && hasCode(error, "unsupported")) return undefined;
    throw error;
  });
  if (!located) return undefined;
  const { probes, ...told } = located;

  const loaded: LoadedSite[] = [];
  const unload = (): void => loaded.forEach((site) => site.unload());
  const uprobes: Uprobe[] = [];
  try {
    for (const { site, where } of probes) {
      const code = await loader.load(specifier, site, "on_probe");
      loaded.push(code);
      const hooks: HookPlace[] =
        "exits" in where ? returnHooks(where, code) : [{ ...where, hook: "on_probe", cookie: code.cookie }];
      for (const { hook, cookie, address, atReturn = false, semaphoreOffset } of hooks) {
        const program = { ...object.uprobeProgram(hook), allowsTailCall: !loader.usesAllTailCalls };
        uprobes.push({ program, fileOffset: elf.codeOffset(address), cookie, atReturn, semaphoreOffset });
      }
    }
  } catch (error) {
    unload();
    throw error;
  }
  return {
    method: point.kind === "usdt" ? "usdt" : "symbol",
    warnings: [...new Set(loaded.flatMap(({ warnings }) => warnings))],
    ...told,
    uprobes,
    release: async () => unload(),
  };
}
