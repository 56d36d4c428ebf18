// Finds the file that a uprobe's or USDT probe's name means in a container.
import { type FileHandle, open, readdir, readlink } from "node:fs/promises";
import { basename, resolve } from "node:path";
import { filesOfLibrary } from "../ad-hoc/library-names.ts";
import { startTicksOf } from "../process-status.ts";
import { matchesName } from "../uprobes/file-patterns.ts";
import { inProcessRoot, mappedFiles, openInRoot, openMappedFile } from "../uprobes/process-files.ts";

const MAX_PROCESSES = 64;
const PROGRAM_FOLDERS = ["/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"];
const TRIPLET = process.arch === "x64" ? "x86_64-linux-gnu" : "aarch64-linux-gnu";
const LIBRARY_FOLDERS = [
  "/usr/local/lib",
  `/usr/lib/${TRIPLET}`,
  `/lib/${TRIPLET}`,
  "/usr/lib64",
  "/lib64",
  "/usr/lib",
  "/lib",
];

/** The oldest process is a container's first. */
export function mainProcess(pids: number[]): number | undefined {
  return pids
    .map((pid) => ({ pid, ticks: startTicksOf(pid) ?? Number.POSITIVE_INFINITY }))
    .sort((a, b) => a.ticks - b.ticks || a.pid - b.pid)[0]?.pid;
}

async function findMapped(pids: number[], name: string): Promise<FileHandle | undefined> {
  const { files } = filesOfLibrary(name);
  for (const pid of pids.slice(0, MAX_PROCESSES)) {
    const found = (await mappedFiles(pid)).find(({ path }) =>
      files.some((file) => matchesName(file, basename(path))),
    );
    if (found) return openMappedFile(found);
  }
  return undefined;
}

async function findInstalled(pid: number, name: string): Promise<FileHandle | undefined> {
  for (const folder of [...PROGRAM_FOLDERS, ...LIBRARY_FOLDERS]) {
    const names = LIBRARY_FOLDERS.includes(folder)
      ? await inProcessRoot(pid, folder, (path) => readdir(path))
      : [name];
    for (const candidate of names?.filter((known) => matchesName(name, known)) ?? []) {
      const handle = await openInRoot(pid, `${folder}/${candidate}`);
      if (handle) return handle;
    }
  }
  return undefined;
}

/** `pids` are the container's processes, and `rootPid` the one whose root and folder count. */
export async function openContainerFile(
  name: string,
  rootPid: number,
  pids: number[],
): Promise<FileHandle | undefined> {
  if (name === "/proc/$container_pid/exe") return open(`/proc/${rootPid}/exe`).catch(() => undefined);
  if (!name.includes("/")) return (await findMapped(pids, name)) ?? findInstalled(rootPid, name);
  const folder = await readlink(`/proc/${rootPid}/cwd`).catch(() => "/");
  return openInRoot(rootPid, resolve(folder, name.replace("/proc/$container_pid/root/", "/")));
}
