// Matches files against the patterns in a target's `files`. A pattern is an absolute path, a file name with *
// wildcards, or a library's short name.
import { basename } from "node:path";
import { matchesWildcards } from "../../base/wildcards.ts";
import type { Target } from "../../catalogue/manifest.ts";
import type { FileAccess } from "../files/file-access.ts";
import { type MappedFile, pathLeadsTo } from "../files/process-files.ts";
import { RUNTIMES } from "./known-runtimes.ts";

/**
 * Whether a file name fits a library's short name. For example, "ssl" fits libssl.so.3 and "python" fits
 * libpython3.12.so.1.0.
 */
function isLibraryNamed(shortName: string, name: string): boolean {
  const stem = shortName.startsWith("lib") ? shortName : `lib${shortName}`;
  if (RUNTIMES.some((runtime) => runtime.isAliasOf?.(stem, name))) return true;
  return name.startsWith(stem) && /^(?:-?\d[\d.]*[a-z]?)?\.so(?:\.|$)/.test(name.slice(stem.length));
}

export function isPathPattern(pattern: string): boolean {
  return pattern.startsWith("/");
}

/**
 * Matches by the file's name alone. A path pattern may also lead to the file through a link, which only `isNamed` can
 * tell.
 */
export function matchesName(pattern: string, name: string): boolean {
  if (isPathPattern(pattern)) return pattern.endsWith(`/${name}`);
  return matchesWildcards(pattern, name) || isLibraryNamed(pattern, name);
}

/**
 * Whether any of the patterns matches a file that the process maps. Links in a path are followed inside its container.
 */
export async function isNamed(
  { files }: Pick<Target, "files">,
  pid: number,
  file: MappedFile,
  access: FileAccess,
): Promise<boolean> {
  for (const pattern of files) {
    const matches = isPathPattern(pattern)
      ? pattern === file.path || (await pathLeadsTo(pid, pattern, file, access))
      : matchesName(pattern, basename(file.path));
    if (matches) return true;
  }
  return false;
}
