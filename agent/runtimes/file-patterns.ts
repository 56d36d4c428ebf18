// Matches files against the patterns in a target's `files`. A pattern is an absolute path, a file name with *
// wildcards, or a library's short name.
import { basename } from "node:path";
import { matchesWildcards } from "../../base/wildcards.ts";
import type { Target } from "../../catalogue/manifest.ts";
import type { FileAccess } from "../files/file-access.ts";
import { type MappedFile, pathLeadsTo } from "../files/process-files.ts";
import { RUNTIMES } from "./known-runtimes.ts";

/** What may lie between a library's name and ".so": a version, and the hash or tag that Python's packages add. */
const BEFORE_SUFFIX = /^(?:-?\d[\d.]*[a-z]?)?(?:-[\da-f]{8})*(?:\.(?:cpython-[\w-]+|abi3))?\.so(?:\.|$)/;

/**
 * Whether a file name fits a library's name. For example, "ssl" fits libssl.so.3 and "python" fits
 * libpython3.12.so.1.0. A process maps the file that a link leads to, so libz.so and libz.so.1 fit libz.so.1.2.13.
 */
function isLibraryNamed(written: string, name: string): boolean {
  const [, shortName = written, version] = /^(.+)\.so((?:\.\d+)*)$/.exec(written) ?? [];
  const stems = shortName.startsWith("lib") ? [shortName] : [`lib${shortName}`, shortName];
  if (RUNTIMES.some((runtime) => runtime.isAliasOf?.(stems[0] ?? "", name))) return true;
  const rest = stems.flatMap((stem) => (name.startsWith(stem) ? [name.slice(stem.length)] : []));
  if (version === undefined) return rest.some((it) => BEFORE_SUFFIX.test(it));
  // A file whose version comes before the suffix, such as libc-2.28.so, does not say which link leads to it.
  return rest.some((it) => {
    const [, own] = /^(?:-\d[\d.]*)?\.so((?:\.\d+)*)$/.exec(it) ?? [];
    return own !== undefined && (`${own}.`.startsWith(`${version}.`) || (own === "" && it.startsWith("-")));
  });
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
