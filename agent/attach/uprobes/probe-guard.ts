// While it places a uprobe the kernel reads that page of the file, and holds a lock that every fork on
// the node needs. So a helper reads the page first, and finds a silent file system with no lock held.
import { closeSync, ftruncateSync, writeSync } from "node:fs";
import { hasCode } from "../../../base/error.ts";
import { Stall } from "../../../base/stall.ts";
import type { ContainerFile } from "../../files/container-file.ts";
import type { ProbeGuard } from "../../linux/bpf/object.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { type UsdtSite, usdtSites } from "../../linux/elf/usdt-notes.ts";
import { native } from "../../linux/native/native.ts";

/** The kernel copies this many bytes from a probe's address, and they may reach into the next page. */
const INSTRUCTION_BYTES = 16;

/**
 * Copies the parts of a file that libbpf reads to place USDT probes into an empty file of our own, at the same
 * offsets. libbpf then never waits for the container's file system.
 */
async function writeOutline(fd: number, elf: ElfFile, size: number): Promise<void> {
  const notes = elf.section(".note.stapsdt");
  const parts = notes ? [{ offset: notes.offset, bytes: await elf.contents(notes) }] : [];
  ftruncateSync(fd, size);
  for (const { offset, bytes } of [...elf.headers, ...parts]) writeSync(fd, bytes, 0, bytes.length, offset);
}

function offsetsOf(elf: ElfFile, { address, semaphoreAddress }: UsdtSite): number[] {
  const offsets = [elf.codeOffset(address)];
  try {
    if (semaphoreAddress) offsets.push(elf.dataOffset(semaphoreAddress));
  } catch (error) {
    // The semaphore has no bytes in the file, so there is no page to read. libbpf judges whether it can be used.
    if (!hasCode(error, "malformed")) throw error;
  }
  return offsets;
}

export function guardOf(file: ContainerFile, elf: ElfFile): ProbeGuard {
  const atOffsets: ProbeGuard["atOffsets"] = async (fileOffsets, attach) => {
    const pageOf = (offset: number): number => offset - (offset % native.pageBytes);
    await file.touch([...new Set(fileOffsets.flatMap((it) => [pageOf(it), pageOf(it + INSTRUCTION_BYTES)]))]);
    try {
      return await attach();
    } catch (error) {
      // The overdue call may still open the descriptor's path, so that number must go on meaning this file.
      if (error instanceof Stall) file.keepUntil(error.over);
      throw error;
    }
  };
  return {
    atOffsets,
    async atUsdt({ provider, name }, attach) {
      const sites = (await usdtSites(elf)).filter((site) => site.provider === provider && site.name === name);
      const fd = native.memoryFile();
      try {
        await writeOutline(fd, elf, file.size);
        return await atOffsets(
          sites.flatMap((site) => offsetsOf(elf, site)),
          () => attach(fd),
        );
      } finally {
        closeSync(fd);
      }
    },
  };
}
