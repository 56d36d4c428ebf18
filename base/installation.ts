import { existsSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import manifest from "../package.json" with { type: "json" };

export const VERSION = manifest.version;

/** A file that `make build` wrote. This holds from the sources and from the bundles in `build/`. */
export function builtFile(path: string): string {
  return resolve(import.meta.dirname, "../build", path);
}

/**
 * The paths of the data files of this name in the folders of agent/runtimes. The build copies those files, because
 * the plugin and the operator need them too and may not import the agent.
 */
export function runtimeDataFiles(name: string): string[] {
  const root = builtFile("runtimes");
  return readdirSync(root)
    .sort()
    .map((runtime) => join(root, runtime, name))
    .filter(existsSync);
}
