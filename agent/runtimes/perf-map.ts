// /tmp/perf-PID.map, where a runtime lists the code that it has compiled: START SIZE NAME on each line.
import type { FileAccess } from "../files/file-access.ts";
import { openInRoot, readProcFile } from "../files/process-files.ts";

/** Of a larger file only the end is read, which has the newest code. */
const MAX_BYTES = 4 * 1024 * 1024;

export interface CompiledCode {
  start: number;
  end: number;
  name: string;
}

/** Newest first, since a runtime uses addresses again. */
export function parsePerfMap(text: string): CompiledCode[] {
  const lines = text.matchAll(/^(?:0x)?([0-9a-f]{1,16}) (?:0x)?([0-9a-f]{1,16}) ([^\n]+)\n/gim);
  return Array.from(lines, ([, start, size, name = ""]) => ({
    start: Number(`0x${start}`),
    end: Number(`0x${start}`) + Number(`0x${size}`),
    name,
  })).reverse();
}

/** Empty if the process has no such file that can be read, or has gone. */
export async function readPerfMap(pid: number, access: FileAccess): Promise<CompiledCode[]> {
  try {
    const ownPid = /^NSpid:.*\b(\d+)$/m.exec((await readProcFile(pid, "status", access)) ?? "")?.[1] ?? pid;
    await using file = await openInRoot(pid, `/tmp/perf-${ownPid}.map`, access);
    if (!file) return [];
    const skipped = Math.max(0, file.size - MAX_BYTES);
    const bytes = await file.parse((source) => source.read(skipped, file.size - skipped));
    return parsePerfMap(bytes.toString("utf8", skipped ? bytes.indexOf("\n") + 1 : 0));
  } catch {
    // The container decides what lies at that path, so no failure there may end a trace.
    return [];
  }
}
