// The types, USDT signatures and constants that a specifier may use without declaring them. A binary records only
// the sizes of a USDT probe's arguments, so their names and types come from the folders of agent/runtimes.
import { readFileSync } from "node:fs";
import { runtimeDataFiles } from "../../base/installation.ts";
import { parseYamlDocuments } from "../../base/yaml-input.ts";
import type { Architecture } from "../registers.ts";

/** The declarations of all runtimes, in the syntax that `--declarations` takes. */
export function runtimeDeclarations(arch: Architecture): string {
  return [...runtimeDataFiles("declarations.d"), ...runtimeDataFiles(`declarations-${arch}.d`)]
    .map((path) => readFileSync(path, "utf8"))
    .join("\n");
}

let constants: ReadonlyMap<string, number> | undefined;

/** The values of macros such as O_CREAT, by name. */
export function runtimeConstants(): ReadonlyMap<string, number> {
  constants ??= new Map(
    runtimeDataFiles("constants.yaml").flatMap((path) =>
      Object.entries(parseYamlDocuments(readFileSync(path), path)[0] as Record<string, number>),
    ),
  );
  return constants;
}
