// Finds the functions of two profiles that are the same, although their file has been moved or renamed.
import type { ProfiledFunction } from "./frame-reader.ts";

const MAX_PATH_PARTS = 12;

type Pair = [before: ProfiledFunction, after: ProfiledFunction];

/** Versions, dates and the hashes of bundles are what usually changes in a path from one release to the next. */
const withoutVersions = (path: string): string => path.replace(/[\da-f]{6,}|\d+/g, "#");

function foldersOf(file: string): string[] {
  return Array.from(file.matchAll(/(?<=.)\//g), ({ index }) => file.slice(0, index + 1));
}

/** The folders with a source file of the application that both profiles have. Such a folder has not moved. */
function settledFolders(before: ProfiledFunction[], after: ProfiledFunction[]): Set<string> {
  const filesOf = (all: ProfiledFunction[]): Set<string> =>
    new Set(all.filter((it) => it.isApplication && it.language !== "native").map(({ file }) => file));
  return new Set([...filesOf(before).intersection(filesOf(after))].flatMap(foldersOf));
}

/** The two have the same name and language. */
function mayBeSame([before, after]: Pair, settled: Set<string>): boolean {
  if (before.language === "java" || before.language === "go") return true;
  if (withoutVersions(before.id) === withoutVersions(after.id)) return true;
  if (before.language === "native")
    return before.name !== "(unnamed)" || ![before, after].some(({ file }) => /\.so\b/.test(file));
  // If the tree has stayed where it was, then orders/views.py and cart/views.py are two files.
  const common = foldersOf(before.file).findLast((folder) => after.file.startsWith(folder));
  return before.isApplication === after.isApplication && !(before.isApplication && settled.has(common ?? ""));
}

/** Gives, by the id of a function before, the function that it has become. Those with equal ids are left out. */
export function movedFunctions(
  before: ProfiledFunction[],
  after: ProfiledFunction[],
): Map<string, ProfiledFunction> {
  const settled = settledFolders(before, after);
  const alone = (own: ProfiledFunction[], others: ProfiledFunction[]): Set<ProfiledFunction> => {
    const ids = new Set(others.map(({ id }) => id));
    return new Set(own.filter(({ id }) => !ids.has(id)));
  };
  const [gone, added] = [alone(before, after), alone(after, before)];
  const moved = new Map<string, ProfiledFunction>();
  // The longest common ending of two paths wins. At last the name alone serves, if just one on each side has it.
  for (let parts = MAX_PATH_PARTS; parts >= 0; parts--) {
    const keyOf = ({ language, name, file }: ProfiledFunction): string =>
      [language, name, ...(parts > 0 ? withoutVersions(file).split("/").slice(-parts) : [])].join("\n");
    const candidates = Map.groupBy(added, keyOf);
    for (const [key, [old, ...namesakes]] of Map.groupBy(gone, keyOf)) {
      const [next, ...rivals] = candidates.get(key) ?? [];
      if (!old || !next || namesakes.length + rivals.length > 0 || !mayBeSame([old, next], settled)) continue;
      moved.set(old.id, next);
      gone.delete(old);
      added.delete(next);
    }
  }
  return moved;
}
