// Reads a traced program's own counter from outside, which works even if none of our probes ever fires.
import type { TargetMatch } from "../../attach/uprobes/target-notices.ts";
import type { FileAccess } from "../../files/file-access.ts";
import { mappedFiles, readProcessMemory } from "../../files/process-files.ts";

export interface CounterReading {
  /** The number by which the gadget's maps know the runtime's file. */
  file: number;
  /** Tells one run of the runtime from another in the same process, as far as its address can. */
  bias: number;
  count: number;
}

export function hasCounter({ result }: TargetMatch): boolean {
  return result?.kind === "attached" && result.build?.countCollections !== undefined;
}

/** Reads the counter of each probed runtime that the process maps. */
export async function readCounters(
  pid: number,
  matches: TargetMatch[],
  access: FileAccess,
): Promise<CounterReading[]> {
  const files = await mappedFiles(pid, access);
  const readings: CounterReading[] = [];
  for (const { fileKey, result } of matches) {
    const build = result?.kind === "attached" ? result.build : undefined;
    // A single-file .NET app also maps the assemblies at the end of its file as code, and those give no bias.
    const bias = files
      .filter(({ key }) => key === fileKey)
      .map(({ range }) => build?.biasOf(range))
      .find((it) => it !== undefined);
    if (!build || bias === undefined) continue;
    const count = await build.countCollections?.({
      bias,
      read: (address, length) => readProcessMemory(pid, address, length, access),
    });
    if (count !== undefined && Number.isSafeInteger(count)) readings.push({ file: build.file, bias, count });
  }
  return readings;
}
