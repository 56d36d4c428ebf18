// Lists and opens the files that a process has mapped as code. They are opened through the kernel's links in
// /proc, and not by their paths, which the container controls. reported-code.ts makes the one exception.
import { constants } from "node:os";
import { isSystemError, TraceError } from "../../base/error.ts";
import type { NativeError } from "../linux/native/native.ts";
import { STAT, statFields } from "../linux/process/process-status.ts";
import { liveThread } from "../linux/process/threads.ts";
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
  /** Set if no process maps the file any more. `link` is then a process's root, in which `path` leads to the file. */
  isFoundByPath?: boolean;
  isExecutable: boolean;
  range: { start: number; end: number; fileOffset: number };
}

const MAX_PROC_FILE_BYTES = 64 * 1024;
/** A thread may exit just as we turn to it, and then the next is tried. */
const MAX_THREADS_TRIED = 8;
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

/**
 * Does something with a link in /proc/PID. If that gives nothing because the main thread has exited, it is done with
 * the same link of a thread that still runs.
 */
async function throughLiveThread<Result>(
  link: string,
  use: (link: string) => Promise<Result | undefined>,
): Promise<Result | undefined> {
  const [, pid, rest] = /^\/proc\/(\d+)(\/.*)/s.exec(link) ?? [];
  let [tid, result] = [Number(pid), await use(link)];
  for (let tried = 1; result === undefined && pid && tried < MAX_THREADS_TRIED; tried++) {
    const next = liveThread(Number(pid));
    if (next === undefined || next === tid) break;
    tid = next;
    result = await use(`/proc/${tid}${rest}`);
  }
  return result;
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

const rootOf = (pid: number): string => `/proc/${pid}/root`;

/** Does something with a path in a process's root, out of which no link can lead. */
function inRoot<Result>(
  root: string,
  path: string,
  use: (place: FileLocator) => Promise<Result>,
): Promise<Result | undefined> {
  return throughLiveThread(root, (link) => unlessRefused(use({ link, path, name: path })));
}

/**
 * Reads a file in /proc/PID, or returns undefined if the process has gone. This and `readProcLink` go through
 * a helper, because a process that is stuck on its file system may hold the locks that its /proc entries
 * need. "stat" and "status" are always the main thread's, even if that has exited.
 */
export async function readProcFile(
  pid: number,
  name: string,
  access: FileAccess,
): Promise<string | undefined> {
  const request = {
    operation: "readText",
    purpose: `read a process's ${name}`,
    length: MAX_PROC_FILE_BYTES,
  } as const;
  let last: string | undefined;
  // A thread that has exited shows some files, such as its arguments, as empty.
  await throughLiveThread(`/proc/${pid}/${name}`, async (link) => {
    last = (await unlessGone(access.call({ ...request, link })))?.bytes.toString();
    return last || undefined;
  });
  return last;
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
  return throughLiveThread(`/proc/${pid}/mem`, async (link) => {
    try {
      const purpose = "read a process's memory";
      const { bytes } = await access.call({ operation: "readText", purpose, link, offset: address, length });
      return bytes.length === length ? bytes : undefined;
    } catch (error) {
      if (isSystemError(error, "ENOENT", "ESRCH", "EIO")) return undefined;
      throw error;
    }
  });
}

async function readLink(link: string, access: FileAccess): Promise<string | undefined> {
  const purpose = `read a process's ${link.replace(/^\/proc\/\d+\//, "")}`;
  return (await unlessGone(access.call({ operation: "readLink", purpose, link })))?.bytes.toString();
}

export function readProcLink(pid: number, name: string, access: FileAccess): Promise<string | undefined> {
  return throughLiveThread(`/proc/${pid}/${name}`, (link) => readLink(link, access));
}

/**
 * Lists a process's executable file mappings. `access` may be left out only for this process and its own
 * children.
 */
export async function mappedFiles(pid: number, access = ownFileAccess()): Promise<MappedFile[]> {
  const readThrough = async (folder: string): Promise<MappedFile[] | undefined> => {
    const reading = access.call({
      operation: "codeMappings",
      purpose: "read a process's maps",
      link: `${folder}maps`,
    });
    // The link is read last, so that it also shows that the thread outlived the reading of its maps.
    const [maps, executablePath] = await Promise.all([unlessGone(reading), readLink(`${folder}exe`, access)]);
    return maps && executablePath !== undefined
      ? parseMaps(pid, maps.bytes.toString(), executablePath)
      : undefined;
  };
  try {
    return (await throughLiveThread(`/proc/${pid}/`, readThrough)) ?? [];
  } catch (error) {
    if ((error as NativeError).errno !== constants.errno.E2BIG) throw error;
    throw new TraceError("unsupported", "a process's list of mapped code is longer than 1 MiB");
  }
}

function placeOf(file: Pick<MappedFile, "path" | "isFoundByPath">, link: string): FileLocator {
  return { link, path: file.isFoundByPath ? file.path : undefined, name: file.path };
}

export function openMappedFile(
  file: Pick<MappedFile, "link" | "path" | "isFoundByPath"> & { key?: string },
  access = ownFileAccess(),
): Promise<ContainerFile | undefined> {
  const { key, path, isFoundByPath } = file;
  return throughLiveThread(file.link, async (link) => {
    const opening = ContainerFile.open(access, placeOf(file, link));
    const opened = await (isFoundByPath ? unlessRefused(opening) : unlessGone(opening));
    if (!opened || !key || key.endsWith(`:${opened.inode}`)) return opened;
    // After an exec, another file may lie at the same addresses. But on some file systems the numbers never agree.
    const now = isFoundByPath ? undefined : await readLink(link, access).catch(() => undefined);
    if (withoutDeletedMark(now ?? "").replaceAll("\n", "\\012") === path) return opened;
    void opened.close();
    return undefined;
  });
}

export function openInRoot(
  pid: number,
  path: string,
  access: FileAccess,
): Promise<ContainerFile | undefined> {
  return inRoot(rootOf(pid), path, (place) => ContainerFile.open(access, place));
}

/**
 * Lists a folder in the process's root. The list is empty on any file system error, or if the names exceed 1
 * MiB.
 */
export async function listInRoot(pid: number, folder: string, access: FileAccess): Promise<string[]> {
  const listing = await inRoot(rootOf(pid), folder, (place) =>
    access.call({ operation: "list", purpose: `list ${folder}`, ...place }),
  );
  return listing?.bytes.toString().split("\0").slice(0, -1) ?? [];
}

/** Whether a path in the process's own root, followed through its links, is this mapped file. */
export async function pathLeadsTo(
  pid: number,
  path: string,
  file: MappedFile,
  access: FileAccess,
): Promise<boolean> {
  const root = file.isFoundByPath ? file.link : rootOf(pid);
  const named = await inRoot(root, path, (place) => locate(access, place));
  if (named === undefined) return false;
  const identify = (link: string): Promise<string | undefined> =>
    unlessRefused(locate(access, placeOf(file, link)));
  return named === (await throughLiveThread(file.link, identify));
}

/** Reads the fields of "stat" from a thread that still runs, as only that knows where the process's memory lies. */
export async function liveStatFields(pid: number, access: FileAccess): Promise<string[] | undefined> {
  const request = {
    operation: "readText",
    purpose: "read a process's stat",
    length: MAX_PROC_FILE_BYTES,
  } as const;
  return throughLiveThread(`/proc/${pid}/stat`, async (link) => {
    const fields = statFields((await unlessGone(access.call({ ...request, link })))?.bytes.toString() ?? "");
    return Number(fields[STAT.memoryBytes]) > 0 ? fields : undefined;
  });
}
