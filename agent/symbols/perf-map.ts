// /tmp/perf-PID.map, where a runtime lists the code that it has compiled: START SIZE NAME on each line.
import { readFile } from "node:fs/promises";
import { openInRoot } from "../uprobes/process-files.ts";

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
export async function readPerfMap(pid: number): Promise<CompiledCode[]> {
  const status = await readFile(`/proc/${pid}/status`, "latin1").catch(() => "");
  await using file = await openInRoot(pid, `/tmp/perf-${/^NSpid:.*\b(\d+)$/m.exec(status)?.[1] ?? pid}.map`);
  if (!file) return [];
  try {
    const { size } = await file.stat();
    const skipped = Math.max(0, size - MAX_BYTES);
    const { buffer, bytesRead } = await file.read({
      buffer: Buffer.alloc(size - skipped),
      position: skipped,
    });
    return parsePerfMap(buffer.toString("utf8", skipped ? buffer.indexOf("\n") + 1 : 0, bytesRead));
  } catch {
    // The container decides what lies at that path, so no failure there may end a trace.
    return [];
  }
}
