// Finds the file in a container that a script's uprobe or USDT probe names.
import { resolve } from "node:path";
import type { ContainerFile } from "../../files/container-file.ts";
import type { FileAccess } from "../../files/file-access.ts";
import {
  listInRoot,
  openInRoot,
  openMappedFile,
  readProcFile,
  readProcLink,
} from "../../files/process-files.ts";
import { statFields } from "../../linux/process/process-status.ts";
import { matchesName } from "../../runtimes/file-patterns.ts";

const START_TIME_FIELD = 19;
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

/** Picks a container's main process, which is taken to be its oldest. */
export async function mainProcess(pids: number[], access: FileAccess): Promise<number | undefined> {
  const started: { pid: number; ticks: number }[] = [];
  for (const pid of pids) {
    const ticks = statFields((await readProcFile(pid, "stat", access)) ?? "")[START_TIME_FIELD];
    started.push({ pid, ticks: Number(ticks ?? Number.POSITIVE_INFINITY) });
  }
  return started.sort((a, b) => a.ticks - b.ticks || a.pid - b.pid)[0]?.pid;
}

/** A library's folder may also hold a linker script of the same name, such as libc.so. */
async function isElf(file: ContainerFile): Promise<boolean> {
  return (await file.read(0, 4)).toString("latin1") === "\x7fELF";
}

async function findInstalled(
  pid: number,
  name: string,
  access: FileAccess,
): Promise<ContainerFile | undefined> {
  for (const folder of [...PROGRAM_FOLDERS, ...LIBRARY_FOLDERS]) {
    const names = LIBRARY_FOLDERS.includes(folder) ? await listInRoot(pid, folder, access) : [name];
    for (const candidate of names.filter((known) => matchesName(name, known))) {
      const handle = await openInRoot(pid, `${folder}/${candidate}`, access);
      if (!handle) continue;
      let isUsable = false;
      try {
        isUsable = await isElf(handle);
      } finally {
        if (!isUsable) void handle.close();
      }
      if (isUsable) return handle;
    }
  }
  return undefined;
}

/**
 * Opens the file at a script's path, in the root and working folder of `rootPid`. For a bare name it opens an
 * installed file, so that the file is probed before any process loads it.
 */
export async function openUnmappedFile(
  name: string,
  rootPid: number,
  access: FileAccess,
): Promise<ContainerFile | undefined> {
  if (name === "/proc/$container_pid/exe")
    return openMappedFile({ link: `/proc/${rootPid}/exe`, path: name }, access);
  if (!name.includes("/")) return findInstalled(rootPid, name, access);
  const folder = (await readProcLink(rootPid, "cwd", access)) ?? "/";
  return openInRoot(rootPid, resolve(folder, name.replace("/proc/$container_pid/root/", "/")), access);
}
