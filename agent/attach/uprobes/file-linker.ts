// While it places a uprobe the kernel reads that page of the file, and holds a lock that every fork on
// the node needs. So a helper reads the page first, and finds a silent file system with no lock held.
import { Stall } from "../../../base/stall.ts";
import type { ContainerFile } from "../../files/container-file.ts";
import type { Uprobe, UprobeLinker } from "../../linux/bpf/uprobe-linker.ts";
import { native } from "../../linux/native/native.ts";

/** The kernel copies this many bytes from a probe's address, and they may reach into the next page. */
const INSTRUCTION_BYTES = 16;

export type Unlink = () => Promise<void>;

/** Places all the uprobes or none: in the whole file, or with `tid` in that thread's process. */
export type FileLinker = (uprobes: readonly Uprobe[], tid?: number) => Promise<Unlink>;

function pagesOf(uprobes: readonly Uprobe[]): number[] {
  const offsets = uprobes.flatMap(({ fileOffset, semaphoreOffset }) => [
    fileOffset,
    fileOffset + INSTRUCTION_BYTES,
    ...(semaphoreOffset ? [semaphoreOffset] : []),
  ]);
  return [...new Set(offsets.map((offset) => offset - (offset % native.pageBytes)))];
}

export function fileLinker(file: ContainerFile, linker: UprobeLinker): FileLinker {
  return async (uprobes, tid) => {
    await file.touch(pagesOf(uprobes));
    try {
      const links = await linker.link(`/proc/self/fd/${file.fd}`, uprobes, tid);
      return () => linker.unlink(links.splice(0));
    } catch (error) {
      // The overdue call may still open the descriptor's path, so that number must go on meaning this file.
      if (error instanceof Stall) file.keepUntil(error.over);
      throw error;
    }
  };
}
