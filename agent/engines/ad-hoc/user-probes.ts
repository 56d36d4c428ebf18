// Attaches specifiers to functions and USDT probes in containers' files.
import { basename } from "node:path";
import { hasCode } from "../../../base/error.ts";
import type { Target } from "../../../catalogue/manifest.ts";
import type { Site } from "../../../probes/lowering/probe-names.ts";
import type { ProbePoint, Specifier } from "../../../probes/specifier.ts";
import type { Attached } from "../../attach/uprobes/probed-files.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { usdtOperands } from "../../linux/elf/usdt-operands.ts";
import { filesOfLibrary } from "../../runtimes/library-names.ts";
import { findUsdtSites, symbolAddresses } from "../../sites/choose-method.ts";
import { planReturn, type ReturnPlan, type ReturnPolicy } from "../../sites/returns/return-plan.ts";
import type { CodeLoader, LoadedSite } from "./code-loader.ts";
import { type HookPlace, returnHooks } from "./return-hooks.ts";

type UserPoint = Extract<ProbePoint, { library: string }>;

interface LocatedProbe {
  site: Site;
  where: ReturnPlan | { address: number; semaphoreOffset?: number };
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

async function locateProbes(elf: ElfFile, point: UserPoint, policy: ReturnPolicy): Promise<LocatedProbe[]> {
  const probes: LocatedProbe[] = [];
  if (point.kind === "user-function") {
    for (const address of await symbolAddresses(elf, [point.name])) {
      const where = point.atReturn ? await planReturn(elf, point.name, address, policy) : { address };
      probes.push({ site: {}, where });
    }
    return probes;
  }
  for (const site of await findUsdtSites(elf, point.provider, point.name)) {
    const semaphoreOffset = site.semaphoreAddress && elf.dataOffset(site.semaphoreAddress);
    probes.push({
      site: { usdt: { provider: site.provider, operands: await usdtOperands(elf, site) } },
      where: { address: site.address, semaphoreOffset },
    });
  }
  return probes;
}

export async function attachInFile(
  { object, loader, policy }: Attaching,
  specifier: Specifier,
  elf: ElfFile,
  path: string,
): Promise<Attached | undefined> {
  const point = specifier.point as UserPoint;
  const probes = await locateProbes(elf, point, policy).catch((error: unknown) => {
    // A specifier that names no library is tried on every file, so a file that lacks the probe is not an
    // error.
    if (point.library === "" && hasCode(error, "unsupported")) return undefined;
    throw error;
  });
  if (!probes) return undefined;

  const loaded: LoadedSite[] = [];
  const unload = (): void => loaded.forEach((site) => site.unload());
  const attaching = object.allOrNone(async (add) => {
    for (const { site, where } of probes) {
      const code = await loader.load(specifier, site, "on_probe");
      loaded.push(code);
      const hooks: HookPlace[] =
        "exits" in where ? returnHooks(where, code) : [{ ...where, hook: "on_probe", cookie: code.cookie }];
      for (const { hook, cookie, address, atReturn = false, semaphoreOffset } of hooks) {
        const place = { path, fileOffset: elf.codeOffset(address), atReturn, semaphoreOffset };
        add(await object.attachUprobe(hook, place, cookie));
      }
    }
  });
  const links = await attaching.catch((error: unknown) => {
    unload();
    throw error;
  });
  return {
    method: point.kind === "usdt" ? "usdt" : "symbol",
    warnings: [...new Set(loaded.flatMap(({ warnings }) => warnings))],
    caveats: probes.flatMap(({ where }) => ("exits" in where && where.caveat) || []),
    detach: () => object.detach(links).then(unload),
  };
}
