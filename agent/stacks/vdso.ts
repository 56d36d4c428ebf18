// The vDSO is a small library that the kernel maps into every process. It is the same for all 64-bit processes, so
// its symbols are read from the agent's own copy: https://man7.org/linux/man-pages/man7/vdso.7.html
import { closeSync, openSync, readFileSync, readSync } from "node:fs";
import { hasCode } from "../../base/error.ts";
import type { FileAccess } from "../files/file-access.ts";
import type { ByteSource } from "../linux/elf/elf-file.ts";
import { bytesAsSource } from "../linux/elf/mini-debug-info.ts";
import { liveThread } from "../linux/process/threads.ts";
import type { Region } from "./address-spaces.ts";
import { readSymbolTable, type SymbolTable } from "./symbol-table.ts";

/** The identity and the path of the vDSO's region. */
export const VDSO = "vdso";
const AT_SYSINFO_EHDR = 33n;
const MAX_AUXV_BYTES = 4096;
const AUXV_ENTRY_BYTES = 16;
/** The opcodes of x86's `jmp`, each with the size of the distance that follows it. */
const JUMP_DISTANCE_BYTES: Record<number, number> = { 0xe9: 4, 0xeb: 1 };
const ENDBR_BYTES = 4;

export interface Vdso {
  source: ByteSource;
  table: SymbolTable;
  /** Some kernels export a function as one jump to unnamed code. This gives the jump's address by its target's. */
  entries: Map<number, number>;
}

let ownRange: { start: number; size: number } | undefined;

/** Its size is zero if the kernel was started without a vDSO. */
function findOwn(): { start: number; size: number } {
  if (ownRange) return ownRange;
  const [, start = "0", end = "0"] =
    /^(\w+)-(\w+) .* \[vdso\]$/m.exec(readFileSync("/proc/self/maps", "latin1")) ?? [];
  ownRange = { start: Number(`0x${start}`), size: Number(`0x${end}`) - Number(`0x${start}`) };
  return ownRange;
}

/** Gives undefined if the process has gone, or is not a 64-bit one. */
export async function vdsoRegion(pid: number, access: FileAccess): Promise<Region | undefined> {
  const link = `/proc/${liveThread(pid) ?? pid}/auxv`;
  const reply = await access
    .call({ operation: "readText", purpose: "read a process's auxv", link, length: MAX_AUXV_BYTES })
    .catch((error: unknown) => {
      if (hasCode(error, "unavailable")) throw error;
    });
  for (let at = 0; reply && at + AUXV_ENTRY_BYTES <= reply.bytes.length; at += AUXV_ENTRY_BYTES) {
    if (reply.bytes.readBigUInt64LE(at) !== AT_SYSINFO_EHDR) continue;
    const start = Number(reply.bytes.readBigUInt64LE(at + 8));
    return { range: { start, end: start + findOwn().size, fileOffset: 0 }, identity: VDSO, path: VDSO };
  }
  return undefined;
}

function jumpsOf(image: Buffer, { elf, some: [exported] }: SymbolTable): Map<number, number> {
  const entries = new Map<number, number>();
  if (elf.arch !== "x64" || !exported) return entries;
  for (const [at, opcode] of image.entries()) {
    const size = JUMP_DISTANCE_BYTES[opcode];
    const address = size && elf.addressAt(at);
    const start = address && exported.at(address)?.address;
    if (!size || !address || !start) continue;
    const end = address + 1 + size;
    if ([0, ENDBR_BYTES].includes(address - start) && exported.at(end)?.address !== start)
      entries.set(end + image.readIntLE(at + 1, size), start);
  }
  return entries;
}

export async function parseVdso(image: Buffer): Promise<Vdso | undefined> {
  const source = bytesAsSource(image);
  const table = await readSymbolTable(source);
  return table && { source, table, entries: jumpsOf(image, table) };
}

export async function readVdso(): Promise<Vdso | undefined> {
  const { start, size } = findOwn();
  const image = Buffer.alloc(size);
  const fd = openSync("/proc/self/mem", "r");
  try {
    readSync(fd, image, 0, size, start);
  } finally {
    closeSync(fd);
  }
  return parseVdso(image);
}
