// Lists and opens the files that a process has mapped as code. They are opened through the kernel's links in
// /proc, never by their paths, which the container controls.
import { constants } from "node:os";
import { isSystemError, TraceError } from "../../base/error.ts";
import type { NativeError } from "../linux/native/native.ts";
import { ContainerFile, type FileLocator, locate } from "./container-file.ts";
import type { FileAccess } from "./file-access.ts";
import { MAX_REPLY_BYTES } from "./helper.ts";
import { ownFileAccess } from "./shared-by-trace.ts";

export interface MappedFile {
  /** The file's path as the process's container sees it. */
  path: string;
  /** The device and inode. They identify the file within one container, but not across containers. */
  key: string;
  /** The kernel's own link to the mapped file, which works even if that was deleted. */
  link: string;
  isExecutable: boolean;
  range: { start: number; end: number; fileOffset: number };
}

const MAX_PROC_FILE_BYTES = 64 * 1024;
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

/** The container decides what lies at a path, so any error of its file system only gives undefined. */
async function unlessRefused<Result>(work: Promise<Result>): Promise<Result | undefined> {
  try {
    return await work;
  } catch (error) {
    if ((error as NativeError).errno !== undefined) return undefined;
    throw error;
  }
}

/** A path in the process's own root, out of which no link can lead. */
function inRoot(pid: number, path: string): FileLocator {
  return { link: `/proc/${pid}/root`, path, name: path };
}

/**
 * Reads a file in /proc/PID, or returns undefined if the process has gone. This and `readProcLink` go through
 * a helper, because a process that is stuck on its file system may hold the locks that its /proc entries
 * need.
 */
export async function readProcFile(
  pid: number,
  name: string,
  access: FileAccess,
): Promise<string | undefined> {
  const link = `/proc/${pid}/${name}`;
  const reading = access.call({
    operation: "readText",
    purpose: `read a process's ${name}`,
    link,
    length: MAX_PROC_FILE_BYTES,
  });
  return (await unlessGone(reading))?.bytes.toString();
}

/** Gives undefined if the process has gone, or if it does not map all of these bytes. */
export async function readProcessMemory(
  pid: number,
  address: number,
  length: number,
  access: FileAccess,
): Promise<Buffer | undefined> {
  if (!Number.isSafeInteger(address) || address < 0 || !(length > 0 && length <= MAX_REPLY_BYTES))
    return undefined;
  try {
    const purpose = "read a process's memory";
    const link = `/proc/${pid}/mem`;
    const { bytes } = await access.call({ operation: "readText", purpose, link, offset: address, length });
    return bytes.length === length ? bytes : undefined;
  } catch (error) {
    if (isSystemError(error, "ENOENT", "ESRCH", "EIO")) return undefined;
    throw error;
  }
}

export async function readProcLink(
  pid: number,
  name: string,
  access: FileAccess,
): Promise<string | undefined> {
  const reading = access.call({
    operation: "readLink",
    purpose: `read a process's ${name}`,
    link: `/proc/${pid}/${name}`,
  });
  return (await unlessGone(reading))?.bytes.toString();
}

/**
 * Lists a process's executable file mappings. `access` may be left out only for this process and its own
 * children.
 */
export async function mappedFiles(pid: number, access = ownFileAccess()): Promise<MappedFile[]> {
  const reading = access.call({
    operation: "codeMappings",
    purpose: "read a process's maps",
    link: `/proc/${pid}/maps`,
  });
  const [maps, executablePath] = await Promise.all([
    unlessGone(reading),
    readProcLink(pid, "exe", access),
  ]).catch((error: NativeError) => {
    if (error.errno !== constants.errno.E2BIG) throw error;
    throw new TraceError("unsupported", "a process's list of mapped code is longer than 1 MiB");
  });
  return maps && executablePath !== undefined ? parseMaps(pid, maps.bytes.toString(), executablePath) : [];
}

export function openMappedFile(
  { link, path }: Pick<MappedFile, "link" | "path">,
  access = ownFileAccess(),
): Promise<ContainerFile | undefined> {
  return unlessGone(ContainerFile.open(access, { link, name: path }));
}

export function openInRoot(
  pid: number,
  path: string,
  access: FileAccess,
): Promise<ContainerFile | undefined> {
  return unlessRefused(ContainerFile.open(access, inRoot(pid, path)));
}

/**
 * Lists a folder in the process's root. The list is empty on any file system error, or if the names exceed 1
 * MiB.
 */
export async function listInRoot(pid: number, folder: string, access: FileAccess): Promise<string[]> {
  const listing = access.call({ operation: "list", purpose: `list ${folder}`, ...inRoot(pid, folder) });
  return (await unlessRefused(listing))?.bytes.toString().split("\0").slice(0, -1) ?? [];
}

/** Whether a path in the process's own root, followed through its links, is this mapped file. */
export async function pathLeadsTo(
  pid: number,
  path: string,
  file: MappedFile,
  access: FileAccess,
): Promise<boolean> {
  const named = await unlessRefused(locate(access, inRoot(pid, path)));
  return (
    named !== undefined &&
    named === (await unlessRefused(locate(access, { link: file.link, name: file.path })))
  );
}
