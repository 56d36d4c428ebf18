// /tmp/perf-PID.map, where a runtime lists the code that it has compiled: START SIZE NAME on each line.
import { closeSync, fstatSync } from "node:fs";
import { constants, open, readFile } from "node:fs/promises";
import { type NativeError, native } from "../bpf/native.ts";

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

async function readEnd(fd: number): Promise<string> {
  const stats = fstatSync(fd);
  // The container chooses what is there, and opening a device may have effects.
  if (!stats.isFile()) return "";
  await using file = await open(`/proc/self/fd/${fd}`, constants.O_RDONLY | constants.O_NONBLOCK);
  const skipped = Math.max(0, stats.size - MAX_BYTES);
  const { buffer, bytesRead } = await file.read({
    buffer: Buffer.alloc(stats.size - skipped),
    position: skipped,
  });
  return buffer.toString("utf8", skipped ? buffer.indexOf("\n") + 1 : 0, bytesRead);
}

/** Empty if the process has no such file that can be read, or has gone. */
export async function readPerfMap(pid: number): Promise<CompiledCode[]> {
  try {
    const [, ownPid] = /^NSpid:.*\b(\d+)$/m.exec(await readFile(`/proc/${pid}/status`, "latin1")) ?? [];
    await using root = await open(`/proc/${pid}/root`, constants.O_RDONLY | constants.O_DIRECTORY);
    const fd = native.resolveInRoot(root.fd, `/tmp/perf-${ownPid ?? pid}.map`);
    return parsePerfMap(await readEnd(fd).finally(() => closeSync(fd)));
  } catch (error) {
    // The container decides what lies at that path, so no failure there may end a trace.
    if ((error as NativeError).errno !== undefined) return [];
    throw error;
  }
}
