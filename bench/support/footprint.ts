// The memory that a group of processes holds, with each page counted once.
import { closeSync, openSync, readdirSync, readFileSync, readSync } from "node:fs";
import { native } from "../../agent/linux/native/native.ts";

const MIB = 1024 * 1024;
/** The bits of an entry in /proc/PID/pagemap: https://docs.kernel.org/admin-guide/mm/pagemap.html */
const PRESENT = 1n << 63n;
const FRAME = (1n << 55n) - 1n;

/** A BPF map is counted by the kernel's own figure, so its mappings are left out here. */
function residentRanges(pid: number): { start: bigint; end: bigint }[] {
  const mappings = readFileSync(`/proc/${pid}/smaps`, "latin1").split(/^(?=[\da-f]+-)/m);
  return mappings
    .filter((text) => !text.includes("anon_inode:bpf-map") && !/^Rss:\s+0 kB/m.test(text))
    .map((text) => {
      const [start = 0n, end = 0n] = text.split(/[- ]/, 2).map((digits) => BigInt(`0x${digits}`));
      return { start, end };
    });
}

function addFrames(pid: number, frames: Set<bigint>): void {
  const pageBytes = BigInt(native.pageBytes);
  const fd = openSync(`/proc/${pid}/pagemap`, "r");
  for (const { start, end } of residentRanges(pid)) {
    const entries = new BigUint64Array(Number((end - start) / pageBytes));
    readSync(fd, entries, 0, entries.byteLength, (start / pageBytes) * 8n);
    for (const entry of entries) if (entry & PRESENT) frames.add(entry & FRAME);
  }
  closeSync(fd);
}

/** Adds the size of each map and program that the process holds. The kernel's figure is exact from Linux 6.4. */
function addBpfObjects(pid: number, bytesByObject: Map<string, number>): void {
  for (const fd of readdirSync(`/proc/${pid}/fdinfo`)) {
    let info: string;
    try {
      info = readFileSync(`/proc/${pid}/fdinfo/${fd}`, "latin1");
    } catch {
      // A connection may close while the list is read.
      continue;
    }
    const [id, bytes] = [/^(?:map|prog)_id:.*/m.exec(info)?.[0], /^memlock:\s+(\d+)/m.exec(info)?.[1]];
    if (id && bytes) bytesByObject.set(id, Number(bytes));
  }
}

export function footprintOf(pids: number[]): { pagesMiB: number; bpfMiB: number } {
  const [frames, bytesByObject] = [new Set<bigint>(), new Map<string, number>()];
  for (const pid of pids) {
    addFrames(pid, frames);
    addBpfObjects(pid, bytesByObject);
  }
  return {
    pagesMiB: (frames.size * native.pageBytes) / MIB,
    bpfMiB: bytesByObject.values().reduce((sum, bytes) => sum + bytes, 0) / MIB,
  };
}
