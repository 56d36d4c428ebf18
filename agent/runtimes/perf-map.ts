// Reads /tmp/perf-PID.map, in which a runtime such as Node.js or HotSpot lists the code that it has compiled. Each line
// is START SIZE NAME.
// Source: tools/perf/Documentation/jit-interface.txt in Linux.
import type { FileAccess } from "../files/file-access.ts";
import { openInRoot, readProcFile } from "../files/process-files.ts";

/** If a map is larger than this, only its end is read, because the end lists the newest code. */
const MAX_BYTES = 4 * 1024 * 1024;

export interface CompiledCode {
  start: number;
  end: number;
  name: string;
}

/** Returns the newest entries first, because a runtime may reuse an address for new code. */
export function parsePerfMap(text: string): CompiledCode[] {
  const lines = text.matchAll(/^(?:0x)?([0-9a-f]{1,16}) (?:0x)?([0-9a-f]{1,16}) ([^\n]+)\n/gim);
  return Array.from(lines, ([, start, size, name = ""]) => ({
    start: Number(`0x${start}`),
    end: Number(`0x${start}`) + Number(`0x${size}`),
    name,
  })).reverse();
}

/** Returns an empty list if the process has gone, or has no perf map that we can read. */
export async function readPerfMap(pid: number, access: FileAccess): Promise<CompiledCode[]> {
  try {
    const ownPid = /^NSpid:.*\b(\d+)$/m.exec((await readProcFile(pid, "status", access)) ?? "")?.[1] ?? pid;
    await using file = await openInRoot(pid, `/tmp/perf-${ownPid}.map`, access);
    if (!file) return [];
    const skipped = Math.max(0, file.size - MAX_BYTES);
    const bytes = await file.parse((source) => source.read(skipped, file.size - skipped));
    return parsePerfMap(bytes.toString("utf8", skipped ? bytes.indexOf("\n") + 1 : 0));
  } catch {
    // The container controls what lies at that path, so a failure to read the file must not end the trace.
    return [];
  }
}
