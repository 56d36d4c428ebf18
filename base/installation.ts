import { resolve } from "node:path";
import manifest from "../package.json" with { type: "json" };

export const VERSION = manifest.version;

/** A file that `make build` wrote. This holds from the sources and from the bundles in `build/`. */
export function builtFile(path: string): string {
  return resolve(import.meta.dirname, "../build", path);
}
