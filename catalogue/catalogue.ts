import { existsSync, readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { TraceError } from "../base/error.ts";
import { builtFile } from "../base/installation.ts";
import { checkSchema } from "../base/schema-check.ts";
import { unknownName } from "../base/suggest.ts";
import { parseYamlDocuments } from "../base/yaml-input.ts";
import { GADGET_ABI, gadgetManifest, type Manifest } from "./manifest.ts";
import { withOutputParams } from "./summaries.ts";

export interface Gadget {
  manifest: Manifest;
  readObject(): Buffer;
}

/** The built-in gadgets, and those in the folders that TRACEGADGET_GADGET_PATH lists. */
function gadgetFolders(): Map<string, string> {
  const roots = [...(process.env.TRACEGADGET_GADGET_PATH?.split(delimiter) ?? []), builtFile("gadgets")];
  const folders = new Map<string, string>();
  for (const root of roots.filter(existsSync)) {
    for (const name of readdirSync(root)) {
      if (existsSync(join(root, name, "gadget.yaml"))) folders.set(name, join(root, name));
    }
  }
  return folders;
}

export function gadgetNames(): string[] {
  return [...gadgetFolders().keys()].sort();
}

export function parseManifest(bytes: Buffer, fileName: string): Manifest {
  const [document] = parseYamlDocuments(bytes, fileName);
  // A newer ABI brings keys that would otherwise be reported as mistakes.
  const { abi } = (document ?? {}) as { abi?: unknown };
  if (typeof abi === "number" && abi > GADGET_ABI)
    throw new TraceError(
      "invalid",
      `${fileName} needs gadget ABI ${abi}, and this release runs ${GADGET_ABI}; upgrade tracegadget`,
    );
  return withOutputParams(checkSchema(gadgetManifest, document, fileName));
}

export function findGadget(name: string): Gadget {
  const folder = gadgetFolders().get(name);
  if (!folder) throw new TraceError("invalid", unknownName("gadget", name, gadgetNames()));
  const path = join(folder, "gadget.yaml");
  return {
    manifest: parseManifest(readFileSync(path), path),
    readObject: () => readFileSync(join(folder, "program.bpf.o")),
  };
}
