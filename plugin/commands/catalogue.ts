// `gadgets` lists the gadgets that the plugin knows, and `describe` shows one of them.
import { TraceError } from "../../base/error.ts";
import { findGadget, gadgetNames } from "../../catalogue/catalogue.ts";
import { type FieldSpec, type Manifest, metricName, type ParamSpec } from "../../catalogue/manifest.ts";
import { onlySummarises } from "../../catalogue/summaries.ts";
import { isTool, toolGadget } from "../../catalogue/tools.ts";
import { printable } from "../../stream/escapes.ts";
import { printDocument } from "../output/common/documents.ts";
import { SHORT_NAMES } from "../output/common/field-paths.ts";
import { printRows } from "../output/common/rows.ts";

export function listGadgets(format: string | undefined): void {
  const gadgets = gadgetNames().map((name) => {
    const { description, sensitive } = findGadget(name).manifest;
    return { name, description, sensitive };
  });
  if (format) printDocument(gadgets, format);
  else
    printRows([
      ["NAME", "DESCRIPTION"],
      ...gadgets.map((it) => [it.name, it.description + (it.sensitive ? " (sensitive)" : "")]),
    ]);
}

function paramRow([name, { type, choices, default: fallback, description, live }]: [
  string,
  ParamSpec,
]): string[] {
  return [
    name,
    choices?.join("|") ?? type,
    fallback === undefined ? "(required)" : String(fallback),
    live ? `${description} (live)` : description,
  ];
}

function fieldRow([name, { description, values }]: [string, FieldSpec]): string[] {
  return [name, values ? `${description} (${Object.values(values).join(", ")})` : description];
}

function printSection(title: string, rows: string[][]): void {
  if (rows.length === 0) return;
  process.stdout.write(`\n${title}\n`);
  printRows(rows, "  ");
}

export function describeGadget(name: string, format: string | undefined): void {
  if (name.includes("/")) throw new TraceError("invalid", "`gadget inspect` describes a package or a folder");
  const { manifest } = isTool(name) ? toolGadget(name) : findGadget(name);
  if (format) printDocument(manifest, format);
  else printManifest(manifest);
}

export function printManifest(manifest: Manifest): void {
  process.stdout.write(`${printable(`${manifest.name}: ${manifest.description}`)}\n`);
  printSection(
    "Parameters (--param NAME=VALUE, or spec.params), with their defaults:",
    Object.entries(manifest.params).map(paramRow),
  );
  printSection(
    "Fields (NAME in --fields, data.NAME in filters and JSON):",
    Object.entries(manifest.fields).map(fieldRow),
  );
  printSection(
    "Metrics (spec.output):",
    Object.entries(manifest.metrics).map(([name, { type, description }]) => [
      metricName(manifest, name),
      type,
      description,
    ]),
  );
  printSection(
    "Histograms:",
    manifest.histograms.map(({ label }) => [label]),
  );
  printSection(
    "Each row's key and sums:",
    Object.entries({ ...manifest.totals?.key, ...manifest.totals?.sums }).map(fieldRow),
  );
  if (!onlySummarises(manifest))
    printSection(
      "Fields of every gadget, with their paths in filters and JSON:",
      Object.entries(SHORT_NAMES),
    );
  printSection(
    "Probes in containers' files, by the first method that works:",
    manifest.targets.map(({ name: target, files, methods }) => [
      target,
      files.join(", "),
      methods.map((it) => it.name).join(", then "),
    ]),
  );
}
