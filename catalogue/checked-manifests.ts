// The build parses and checks each built-in gadget's manifest, and saves the result beside it. A program that runs
// only built-in gadgets then needs neither the YAML library nor the time to run it.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isSystemError } from "../base/error.ts";
import type { Manifest } from "./manifest.ts";
import { targetSetFiles } from "./target-sets.ts";

const FILE_NAME = "checked.json";

interface Checked {
  /** The texts that were checked: gadget.yaml, and then the target sets if it has targets. */
  sources: string[];
  manifest: Manifest;
}

function sourcesOf(yaml: Buffer, { targets }: Manifest): string[] {
  const sets = targets.length > 0 ? targetSetFiles().map((path) => readFileSync(path)) : [];
  // Unlike UTF-8, Latin-1 never decodes different bytes to the same text.
  return [yaml, ...sets].map((bytes) => bytes.toString("latin1"));
}

export function saveCheckedManifest(folder: string, yaml: Buffer, manifest: Manifest): void {
  const checked: Checked = { sources: sourcesOf(yaml, manifest), manifest };
  writeFileSync(join(folder, FILE_NAME), JSON.stringify(checked));
}

/**
 * Returns undefined unless the build checked these very bytes. The file is believed, so `folder` must be part of the
 * installation.
 */
export function readCheckedManifest(folder: string, yaml: Buffer): Manifest | undefined {
  try {
    const { sources, manifest } = JSON.parse(readFileSync(join(folder, FILE_NAME), "utf8")) as Checked;
    const current = sourcesOf(yaml, manifest);
    const isCurrent = current.length === sources.length && current.every((text, at) => text === sources[at]);
    return isCurrent ? manifest : undefined;
  } catch (error) {
    // A file that a build is still writing is cut short. The caller then checks the manifest itself.
    if (error instanceof SyntaxError || isSystemError(error, "ENOENT")) return undefined;
    throw error;
  }
}
