// Examines CoreCLR, which is either libcoreclr.so or part of a single-file app. It has neither symbols nor USDT
// probes, but its release builds keep the messages of its stress log, which show where its functions are.
// https://github.com/dotnet/runtime/blob/main/src/coreclr/vm/threadsuspend.cpp
// https://github.com/dotnet/runtime/blob/main/src/coreclr/inc/stresslog.h
import { hasCode, TraceError } from "../../../base/error.ts";
import { type ElfFile, stringAt } from "../../linux/elf/elf-file.ts";
import { searchSymbols } from "../../linux/elf/symbols.ts";
import type { Build, ProcessMemory, RuntimeReader } from "../reader.ts";
import { CAUSES, SUSPENSION_CAUSES } from "./causes.ts";
import type { CollectorCode } from "./collectors.ts";
import { findSuspensionSites } from "./suspension-sites.ts";

const VERIFIED_RELEASES = [8, 9, 10];
/** Debuggers look for this table in every CoreCLR. */
const DEBUGGER_TABLE = "g_dacTable";
/** Native AOT's compiler puts a program's own code into this section. */
const NATIVE_AOT_SECTION = "__managedcode";
const VERSION_MARK = "@(#)Version ";

/**
 * Turns a file version into the runtime's. The third number of a file version is the patch number, followed by the
 * two digits of the year in which it was built: 8.0.1525.16413 is 8.0.15.
 */
export function versionIn(bytes: Buffer): string | undefined {
  const at = bytes.indexOf(VERSION_MARK);
  const text = at < 0 ? "" : stringAt(bytes, at + VERSION_MARK.length, 32);
  const [, release, patchAndYear] = /^(\d{1,2}\.\d)\.(\d{2,5})\.\d/.exec(text) ?? [];
  return release && `${release}.${Math.floor(Number(patchAndYear) / 100)}`;
}

async function versionOf(elf: ElfFile): Promise<string | undefined> {
  for (const name of [".data", ".rodata"]) {
    const section = elf.section(name);
    const version = section && versionIn(await elf.contents(section));
    if (version) return version;
  }
  return undefined;
}

/** Pauses can be timed without the collector's variables, so a failure here only gives its explanation. */
async function collectorCodeOf(elf: ElfFile): Promise<CollectorCode | string> {
  if (elf.arch !== "x64") return "its collector's variables can be found only on x86-64";
  try {
    return await (await import("./collectors.ts")).findCollectors(elf);
  } catch (error) {
    if (hasCode(error, "unsupported")) return error.message;
    throw error;
  }
}

/** A process uses one of the collectors, and the other's count stays at zero. */
function counterAt(addresses: number[]): Build["countCollections"] {
  return async (memory: ProcessMemory) => {
    let count = 0;
    for (const address of addresses) {
      const bytes = await memory.read(memory.bias + address, 8);
      if (!bytes) return undefined;
      count += Number(bytes.readBigUInt64LE());
    }
    return count;
  };
}

export const dotnetReader: RuntimeReader = {
  async recognises(elf) {
    if (elf.section(NATIVE_AOT_SECTION)) return true;
    const wanted = (kind: string): boolean => kind === "data";
    return (
      (await searchSymbols(elf, { prefix: DEBUGGER_TABLE, limit: 1, tables: [".dynsym"], wanted })).length > 0
    );
  },

  async read(elf) {
    if (elf.section(NATIVE_AOT_SECTION))
      throw new TraceError("unsupported", "it was compiled with Native AOT, whose runtime is not supported");
    const version = await versionOf(elf);
    const suspension = await findSuspensionSites(elf);
    const code = await collectorCodeOf(elf);
    const found = typeof code === "string" ? undefined : code;
    const sites: Record<string, number[] | undefined> = { ...suspension, collect: found?.entries };
    return {
      version,
      isVerified: elf.arch === "x64" && VERIFIED_RELEASES.includes(Number.parseInt(version ?? "", 10)),
      facts: {
        collectors: found?.collectors,
        heap_limit: found?.heapLimit,
        causes: CAUSES,
        suspension_causes: SUSPENSION_CAUSES,
      },
      async sites(name) {
        const addresses = sites[name];
        if (!addresses) throw new TraceError("unsupported", `it has no place for ${name}`);
        return addresses;
      },
      caveats: () =>
        typeof code === "string"
          ? [
              `pauses have no generation, cause or sizes, and are not checked against the runtime's count: ${code}`,
            ]
          : [],
      countCollections: found && counterAt(found.collectors.map(({ index }) => index)),
    };
  },
};
