// Looks for a program's separate debug file where GDB does, inside the root of the program's container.
import { posix } from "node:path";
import { hasCode, messageOf } from "../../base/error.ts";
import { ContainerFile } from "../files/container-file.ts";
import type { FileAccess } from "../files/file-access.ts";
import { type DebugLinks, isDebugFileOf } from "../linux/elf/debug-links.ts";
import { ElfFile } from "../linux/elf/elf-file.ts";

const DEBUG_FOLDER = "/usr/lib/debug";

export interface Program {
  file: ContainerFile;
  path: string;
  links: DebugLinks;
}

export interface DebugSearch {
  found?: { file: ContainerFile; path: string };
  /** Why a file that lies in the right place is of no use. */
  problem?: string;
}

/** The container decides what lies at a path, so an error of its file system only means that nothing does. */
function unlessTemporary(error: unknown): undefined {
  if (hasCode(error, "unavailable")) throw error;
  return undefined;
}

function candidatePaths({ buildId, link }: DebugLinks, folders: string[]): Set<string> {
  const byId = buildId ? [`${DEBUG_FOLDER}/.build-id/${buildId.slice(0, 2)}/${buildId.slice(2)}.debug`] : [];
  const byName = folders.flatMap((folder) => [
    folder,
    `${folder}/.debug`,
    `${DEBUG_FOLDER}${folder}`,
    // Where /lib is a link to /usr/lib, a package may know its files by either path.
    `${DEBUG_FOLDER}${folder.replace(/^\/usr(?=\/)/, "")}`,
  ]);
  return new Set([...byId, ...(link ? byName.map((folder) => posix.join(folder, link.name)) : [])]);
}

/** After a plain chroot, /proc shows a process's paths with its root's own path in front. */
async function foldersOf(path: string, root: string, access: FileAccess): Promise<string[]> {
  const request = { operation: "readLink", purpose: "read a process's root", link: root } as const;
  const prefix = (await access.call(request).catch(unlessTemporary))?.bytes.toString() ?? "/";
  const paths = path.startsWith(`${prefix}/`) ? [path.slice(prefix.length), path] : [path];
  return paths.map((it) => posix.dirname(it));
}

/** Says why a file is not the program's debug file, or gives undefined if it is. */
function objectionTo(candidate: ContainerFile, links: DebugLinks): Promise<string | undefined> {
  return candidate
    .parse(async (source) => {
      const elf = await ElfFile.open(source);
      if (!(await isDebugFileOf(links, elf))) return "it comes from another build";
      return elf.section(".symtab") ? undefined : "it has no symbol table";
    })
    .catch((error: unknown) => unlessTemporary(error) ?? messageOf(error));
}

/** `root` is a link in /proc. No path or symbolic link can lead out of it. */
export async function findDebugFile(
  program: Program,
  root: string,
  access: FileAccess,
): Promise<DebugSearch> {
  const { links } = program;
  let problem: string | undefined;
  for (const path of candidatePaths(links, links.link ? await foldersOf(program.path, root, access) : [])) {
    await using resources = new AsyncDisposableStack();
    const file = resources.use(
      await ContainerFile.open(access, { link: root, path, name: path }).catch(unlessTemporary),
    );
    // A debug file in another folder may have the same name as the program.
    if (!file || (file.inode === program.file.inode && file.stamp === program.file.stamp)) continue;
    const objection = await objectionTo(file, links);
    if (objection) problem ??= `its debug file ${path} is not used, because ${objection}`;
    else {
      resources.move();
      return { found: { file, path } };
    }
  }
  return { problem };
}
