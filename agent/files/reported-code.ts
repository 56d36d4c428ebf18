// A process may be gone, or have executed another program, by the time that we hear what it has mapped. The kernel's
// report still says which file that was, and the file can often be found at its path.
import type { FileAccess } from "./file-access.ts";
import { type MappedFile, openInRoot } from "./process-files.ts";

/** Code that a process has mapped, as the kernel reported it at that moment. */
export interface ReportedCode {
  pid: number;
  /** The process's `tg_layout_id`. */
  layoutId: number;
  fileName: string;
  /** From the process's own root. It is empty if it is too long for a report. */
  path: string;
  inode: bigint;
  size: number;
  byExec: boolean;
  range: MappedFile["range"];
  /** An exec also maps the program's loader, if it has one. */
  loader?: { inode: bigint; range: MappedFile["range"] };
}

/**
 * Looks for the file in the roots of these processes. The container controls what lies at a path, so a file is
 * taken only if it has the reported inode number and size.
 */
export async function findByPath(
  code: ReportedCode,
  rootPids: number[],
  access: FileAccess,
): Promise<MappedFile | undefined> {
  const { path, range, byExec } = code;
  for (const pid of path ? rootPids : []) {
    await using file = await openInRoot(pid, path, access);
    if (file?.inode !== code.inode || file.size !== code.size) continue;
    const key = `${file.device}:${file.inode}`;
    return { path, key, link: `/proc/${pid}/root`, isFoundByPath: true, isExecutable: byExec, range };
  }
  return undefined;
}
