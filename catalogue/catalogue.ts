import { existsSync, readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { stringify } from "yaml";
import { TraceError } from "../base/error.ts";
import { builtFile } from "../base/installation.ts";
import { checkSchema } from "../base/schema-check.ts";
import { unknownName } from "../base/suggest.ts";
import { parseGadgetYaml } from "../base/yaml-input.ts";
import { readCheckedManifest } from "./checked-manifests.ts";
import { gadgetManifest, type Manifest } from "./manifest.ts";
import { GADGET_ABI } from "./manifest-constants.ts";
import { withOutputParams } from "./summaries.ts";
import { expandTargetSets, namesTargetSets } from "./target-sets.ts";

export interface Gadget {
  manifest: Manifest;
  readObject(): Buffer;
}

/** The built-in gadgets come first, so that no gadget of TRACEGADGET_GADGET_PATH can take the name of one. */
function gadgetRoots(): string[] {
  const added = process.env.TRACEGADGET_GADGET_PATH?.split(delimiter) ?? [];
  return [builtFile("gadgets"), ...added.toReversed()].filter(existsSync);
}

function hasManifest(root: string, name: string): boolean {
  return existsSync(join(root, name, "gadget.yaml"));
}

export function gadgetNames(): string[] {
  const names = gadgetRoots().flatMap((root) => readdirSync(root).filter((name) => hasManifest(root, name)));
  return [...new Set(names)].sort();
}

function readDocument(bytes: Buffer, fileName: string): unknown {
  const document = parseGadgetYaml(bytes, fileName);
  // A newer ABI brings keys that would otherwise be reported as mistakes.
  const { abi } = (document ?? {}) as { abi?: unknown };
  if (typeof abi === "number" && abi > GADGET_ABI)
    throw new TraceError(
      "invalid",
      `${fileName} needs gadget ABI ${abi}, and this release runs ${GADGET_ABI}; upgrade tracegadget`,
    );
  return document;
}

function checkManifest(document: unknown, fileName: string): Manifest {
  return withOutputParams(checkSchema(gadgetManifest, document, fileName));
}

/** Parses the gadget.yaml of a gadget's folder, which may name target sets. */
export function parseManifest(bytes: Buffer, fileName: string): Manifest {
  return checkManifest(expandTargetSets(readDocument(bytes, fileName), fileName), fileName);
}

/**
 * Returns a folder's gadget.yaml as a package holds it, with each target set written out. The package then means the
 * same to every release, even a release without sets. A manifest that names no set keeps its bytes, and so its digest.
 */
export function packageManifest(bytes: Buffer): Buffer {
  const document = readDocument(bytes, "gadget.yaml");
  if (!namesTargetSets(document)) return bytes;
  const expanded = expandTargetSets(document, "gadget.yaml");
  return Buffer.from(stringify(expanded, { aliasDuplicateObjects: false, lineWidth: 0 }));
}

/** Parses the gadget.yaml of a package. */
export function parsePackagedManifest(bytes: Buffer): Manifest {
  const document = readDocument(bytes, "gadget.yaml");
  if (namesTargetSets(document))
    throw new TraceError(
      "malformed",
      "its gadget.yaml names a target set; make the package with `gadget build`, which writes sets out",
    );
  return checkManifest(document, "gadget.yaml");
}

export function findGadget(name: string): Gadget {
  // The name must be in the folder's listing, so that it cannot be a path.
  const root = gadgetRoots().find((it) => readdirSync(it).includes(name) && hasManifest(it, name));
  if (!root) throw new TraceError("invalid", unknownName("gadget", name, gadgetNames()));
  const folder = join(root, name);
  const path = join(folder, "gadget.yaml");
  const yaml = readFileSync(path);
  const checked = root === builtFile("gadgets") ? readCheckedManifest(folder, yaml) : undefined;
  return {
    manifest: checked ?? parseManifest(yaml, path),
    readObject: () => readFileSync(join(folder, "program.bpf.o")),
  };
}
