// The code files that a process really maps, reached through the kernel and never by their paths.
import { closeSync } from "node:fs";
import { constants, type FileHandle, open, readFile, readlink, stat } from "node:fs/promises";
import { isSystemError } from "../../base/error.ts";
import { type NativeError, native } from "../bpf/native.ts";

export interface MappedFile {
  /** As the process's container sees it. */
  path: string;
  /** Device and inode: the same file within one container, but not across containers. */
  key: string;
  /** The kernel's own link to the mapped file, which works even if that was deleted. */
  link: string;
  isExecutable: boolean;
  range: { start: number; end: number; fileOffset: number };
}

const CODE_MAPPING = /^0*([0-9a-f]+)-0*([0-9a-f]+) ..x. (\S+) (\S+) ([1-9]\d*) +(\/.*)$/gm;

function withoutDeletedMark(path: string): string {
  return path.replace(/ \(deleted\)$/, "");
}

function parseMaps(pid: number, maps: string, executablePath: string): MappedFile[] {
  return Array.from(maps.matchAll(CODE_MAPPING), ([, start, end, offset, device, inode, path = ""]) => ({
    key: `${device}:${inode}`,
    link: `/proc/${pid}/map_files/${start}-${end}`,
    path: withoutDeletedMark(path),
    isExecutable: path === executablePath,
    range: { start: Number(`0x${start}`), end: Number(`0x${end}`), fileOffset: Number(`0x${offset}`) },
  }));
}

/** Gives undefined if the process, or its mapping, has gone meanwhile. */
async function unlessGone<Result>(work: Promise<Result>): Promise<Result | undefined> {
  try {
    return await work;
  } catch (error) {
    if (isSystemError(error, "ENOENT", "ESRCH")) return undefined;
    throw error;
  }
}

export async function mappedFiles(pid: number): Promise<MappedFile[]> {
  const read = Promise.all([readFile(`/proc/${pid}/maps`, "utf8"), readlink(`/proc/${pid}/exe`)]);
  const [maps, executablePath] = (await unlessGone(read)) ?? ["", ""];
  return parseMaps(pid, maps, executablePath);
}

export async function openMappedFile({ link }: Pick<MappedFile, "link">): Promise<FileHandle | undefined> {
  // Devices can be mapped too, and opening one may have effects.
  const stats = await unlessGone(stat(link));
  return stats?.isFile() ? unlessGone(open(link, constants.O_RDONLY | constants.O_NONBLOCK)) : undefined;
}

/**
 * Gives `use` a path of ours for a path in the process's own root, out of which no link can lead. The
 * container decides what lies there, so any failure of the file system only gives undefined.
 */
export async function inProcessRoot<Result>(
  pid: number,
  path: string,
  use: (ours: string) => Promise<Result>,
): Promise<Result | undefined> {
  try {
    await using root = await open(`/proc/${pid}/root`, constants.O_RDONLY | constants.O_DIRECTORY);
    const fd = native.resolveInRoot(root.fd, path);
    return await use(`/proc/self/fd/${fd}`).finally(() => closeSync(fd));
  } catch (error) {
    if ((error as NativeError).errno !== undefined) return undefined;
    throw error;
  }
}

export function openInRoot(pid: number, path: string): Promise<FileHandle | undefined> {
  return inProcessRoot(pid, path, (link) => openMappedFile({ link }));
}

/** Whether a path in the process's own root, followed through its links, is this mapped file. */
export async function pathLeadsTo(pid: number, path: string, file: MappedFile): Promise<boolean> {
  const isSame = await inProcessRoot(pid, path, async (ours) => {
    const [mapped, named] = [await stat(file.link, { bigint: true }), await stat(ours, { bigint: true })];
    return named.dev === mapped.dev && named.ino === mapped.ino;
  });
  return isSame ?? false;
}
