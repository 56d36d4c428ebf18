// The order in which folders may import each other. oxlint.config.ts turns it into lint rules.
import { readdirSync } from "node:fs";
import { posix } from "node:path";

/**
 * For each parent folder, its floors from the bottom up. A folder may import only from the floors below its
 * own, so folders on one floor never import each other. The parent's own files stand above all its floors.
 */
export const FLOORS: Record<string, string[][]> = {
  ".": [
    ["base"],
    ["crds", "stream", "probes", "oci"],
    ["catalogue", "kube"],
    ["agent", "operator"],
    ["plugin"],
  ],
  agent: [
    ["linux"],
    ["files"],
    ["runtimes"],
    ["sites"],
    ["trace"],
    ["stacks"],
    ["abi", "export"],
    ["attach"],
    ["engines"],
    ["cluster", "local"],
  ],
  "agent/attach": [["containers", "syscalls", "uprobes"]],
  "agent/engines": [["common"], ["gadget", "ad-hoc", "bpftrace", "listing", "bundle"]],
  plugin: [
    ["terminal"],
    ["request"],
    ["output"],
    ["cluster", "authoring"],
    ["session", "why"],
    ["commands"],
    ["cli"],
  ],
  "plugin/why": [["evidence"], ["rules"], ["verdict"], ["views"]],
  "plugin/output": [["common"], ["profile"], ["text", "data", "gc", "advice"], ["html"]],
};

/** These lie on a lower floor, and are still out of bounds. */
const KEPT_APART: Record<string, string[]> = {
  kube: ["stream", "probes", "oci"],
  plugin: ["operator"],
};

const ROOT = new URL("../", import.meta.url);

function entriesOf(folder: string): { folders: string[]; sources: string[] } {
  const entries = readdirSync(new URL(folder, ROOT), { withFileTypes: true });
  const paths = (some: typeof entries): string[] => some.map(({ name }) => posix.join(folder, name));
  return {
    folders: paths(entries.filter((entry) => entry.isDirectory())),
    sources: paths(entries.filter(({ name }) => name.endsWith(".ts"))),
  };
}

/** The folders and files that a folder may not import because of its own floor, apart from its ancestors'. */
function aboveOrBeside(folder: string): string[] {
  const [parent, name] = [posix.dirname(folder), posix.basename(folder)];
  const floors = FLOORS[parent];
  if (!floors) return [];
  const own = floors.findIndex((floor) => floor.includes(name));
  if (own < 0) throw new Error(`${folder} has no floor; give it one in scripts/floors.ts`);
  const others = [...floors.slice(own).flat(), ...(KEPT_APART[folder] ?? [])].filter((it) => it !== name);
  return [...others.map((other) => `${posix.join(parent, other)}/`), ...entriesOf(parent).sources];
}

/** For each source folder, the starts of the import paths that its files may not use. */
export function forbiddenImports(): Map<string, string[]> {
  const byFolder = new Map<string, string[]>();
  const visit = (folder: string, inherited: string[]): void => {
    const forbidden = [...inherited, ...aboveOrBeside(folder)];
    const relative = (path: string): string => posix.relative(folder, path) + (path.endsWith("/") ? "/" : "");
    byFolder.set(folder, forbidden.map(relative));
    for (const child of entriesOf(folder).folders) visit(child, forbidden);
  };
  for (const folder of FLOORS["."]?.flat() ?? []) visit(folder, []);
  return byFolder;
}
