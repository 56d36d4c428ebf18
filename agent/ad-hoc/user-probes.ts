// Attaches specifiers to functions and USDT probes in containers' files.
import { basename } from "node:path";
import { hasCode, TraceError } from "../../base/error.ts";
import type { Target } from "../../catalogue/manifest.ts";
import type { Site } from "../../probes/lowering/probe-names.ts";
import type { ProbePoint, Specifier } from "../../probes/specifier.ts";
import type { BpfObject, UprobePlace } from "../bpf/object.ts";
import type { ElfFile } from "../elf/elf-file.ts";
import { usdtOperands } from "../elf/usdt-operands.ts";
import { findUsdtSites, symbolAddresses } from "../uprobes/choose-method.ts";
import type { Attached } from "../uprobes/probed-files.ts";
import { functionReturnHazard } from "../uprobes/return-probe-safety.ts";
import type { CodeLoader, LoadedSite } from "./code-loader.ts";
import { filesOfLibrary } from "./library-names.ts";

type UserPoint = Extract<ProbePoint, { library: string }>;

const MAX_SITES_PER_FILE = 256;
/** What compilers put at a probe's site: x86-64's one-byte and five-byte no-op, and arm64's. */
const NO_OPS = [Buffer.of(0x90), Buffer.of(0x0f, 0x1f, 0x44, 0x00), Buffer.of(0x1f, 0x20, 0x03, 0xd5)];

interface Placement {
  site: Site;
  place: Omit<UprobePlace, "path">;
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

async function placeAll(elf: ElfFile, point: UserPoint): Promise<Placement[]> {
  if (point.kind === "user-function") {
    const { name, atReturn } = point;
    const addresses = await symbolAddresses(elf, [name]);
    const hazard = atReturn ? await functionReturnHazard(elf, name, addresses) : undefined;
    if (hazard) throw new TraceError("unsupported", hazard);
    return addresses.map((address) => ({
      site: {},
      place: { fileOffset: elf.codeOffset(address), atReturn },
    }));
  }
  const sites = await findUsdtSites(elf, point.provider, point.name);
  if (sites.length > MAX_SITES_PER_FILE)
    throw new TraceError("unsupported", `the probe has more than ${MAX_SITES_PER_FILE} sites`);
  const placements: Placement[] = [];
  for (const site of sites) {
    const instruction = await elf.codeAt(site.address, 4);
    if (!NO_OPS.some((noOp) => instruction.subarray(0, noOp.length).equals(noOp))) {
      throw new TraceError(
        "unsupported",
        "its probe note points at code that is no probe site, where a probe could crash the process",
      );
    }
    const semaphoreOffset = site.semaphoreAddress && elf.dataOffset(site.semaphoreAddress);
    placements.push({
      site: { usdt: { provider: site.provider, operands: await usdtOperands(elf, site) } },
      place: { fileOffset: elf.codeOffset(site.address), atReturn: false, semaphoreOffset },
    });
  }
  return placements;
}

export async function attachInFile(
  { object, loader }: { object: BpfObject; loader: CodeLoader },
  specifier: Specifier,
  elf: ElfFile,
  path: string,
): Promise<Attached | undefined> {
  const point = specifier.point as UserPoint;
  const placements = await placeAll(elf, point).catch((error: unknown) => {
    // With no library named, a file that lacks the probe is simply not the one.
    if (point.library === "" && hasCode(error, "unsupported")) return undefined;
    throw error;
  });
  if (!placements) return undefined;

  const loaded: LoadedSite[] = [];
  const unload = (): void => loaded.forEach((site) => site.unload());
  const attaching = object.allOrNone(async (add) => {
    for (const { site, place } of placements) {
      const code = await loader.load(specifier, site, "on_probe");
      loaded.push(code);
      // The entry goes first, so that every return has one.
      const entry = { ...place, path, atReturn: false };
      if (code.entryCookie !== undefined) add(await object.attachUprobe("on_probe", entry, code.entryCookie));
      if (place.atReturn) add(await object.attachUprobe("count_skipped_return", entry, 0));
      add(await object.attachUprobe("on_probe", { ...place, path }, code.cookie));
    }
  });
  const links = await attaching.catch((error: unknown) => {
    unload();
    throw error;
  });
  return {
    method: point.kind === "usdt" ? "usdt" : "symbol",
    warnings: [...new Set(loaded.flatMap(({ warnings }) => warnings))],
    detach: () => object.detach(links).then(unload),
  };
}
