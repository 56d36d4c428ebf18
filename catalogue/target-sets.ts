// A target set is a named list of targets that any manifest may use, as `targets: [{set: jvm-gc}]`.
// The sets of a runtime are defined in agent/runtimes/RUNTIME/targets.yaml.
import { readFileSync } from "node:fs";
import { TraceError } from "../base/error.ts";
import { runtimeDataFiles } from "../base/installation.ts";
import { checkSchema } from "../base/schema-check.ts";
import { unknownName } from "../base/suggest.ts";
import { parseGadgetYaml } from "../base/yaml-input.ts";
import { targetSetReference } from "./manifest.ts";

let knownSets: ReadonlyMap<string, object[]> | undefined;

export function targetSetFiles(): string[] {
  return runtimeDataFiles("targets.yaml");
}

/** The targets stay as they were written, without defaults. They are checked as part of the manifest that uses them. */
export function targetSets(): ReadonlyMap<string, object[]> {
  knownSets ??= new Map(
    targetSetFiles().flatMap((path) =>
      Object.entries(parseGadgetYaml(readFileSync(path), path) as Record<string, object[]>),
    ),
  );
  return knownSets;
}

function isReference(entry: unknown): boolean {
  return typeof entry === "object" && entry !== null && "set" in entry;
}

/** Takes a manifest that has not been checked yet, so the document may have any shape. */
export function namesTargetSets(document: unknown): document is { targets: unknown[] } {
  const { targets } = (document ?? {}) as { targets?: unknown };
  return Array.isArray(targets) && targets.some(isReference);
}

/** Replaces each reference to a set by the set's targets, and leaves the rest of the document as it is. */
export function expandTargetSets(document: unknown, fileName: string): unknown {
  if (!namesTargetSets(document)) return document;
  const targets = document.targets.flatMap((entry, index) => {
    if (!isReference(entry)) return [entry];
    const place = `${fileName}: targets[${index}]`;
    const { set, ...conditions } = checkSchema(targetSetReference, entry, place);
    const members = targetSets().get(set);
    if (!members)
      throw new TraceError(
        "invalid",
        `${place}: ${unknownName("target set", set, [...targetSets().keys()])}`,
      );
    return members.map((member) => ({ ...member, ...conditions }));
  });
  return { ...document, targets };
}
