// The manual's reference pages, from the schemas, the commands and the manifests.
import { globSync, readFileSync } from "node:fs";
import type { Command } from "commander";
import * as z from "zod";
import { parseManifest } from "../catalogue/catalogue.ts";
import { type Manifest, metricName } from "../catalogue/manifest.ts";
import { clusterTraceSpec, traceSpec } from "../crds/spec.ts";
import { traceStatus } from "../crds/status.ts";
import { defineProgram } from "../plugin/cli/program.ts";

type Schema = z.core.JSONSchema.JSONSchema;

const SHARED_FLAG_GROUPS = ["Where:", "Connection, as in kubectl:"];

const code = (text: string): string => `\`${text}\``;
const prose = (text = ""): string => text.replace(/[*<_]/g, "\\$&");

function table(titles: string[], rows: string[][]): string[] {
  const line = (cells: string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return rows.length > 0
    ? [[line(titles), `|${"---|".repeat(titles.length)}`, ...rows.map(line)].join("\n")]
    : [];
}

function page(title: string, blocks: string[]): string {
  return `${["<!-- Written by `make generate`. -->", `# ${title}`, ...blocks].join("\n\n")}\n`;
}

function fieldRows(schema: Schema, prefix = ""): string[][] {
  return Object.entries((schema.properties ?? {}) as Record<string, Schema>).flatMap(([name, field]) => {
    const items = field.items as Schema | undefined;
    const type = field.enum?.join(", ") ?? (items ? "list" : String(field.type));
    return [
      [code(prefix + name), type, prose(field.description)],
      ...fieldRows(items ?? field, `${prefix}${name}${items ? "[]" : ""}.`),
    ];
  });
}

function resourcesPage(): string {
  const [spec = [], clusterSpec = [], status = []] = [traceSpec, clusterTraceSpec, traceStatus].map(
    (schema) => fieldRows(z.toJSONSchema(schema)),
  );
  const titles = ["Field", "Type", "Meaning"];
  return page("Resource fields", [
    "[Resources](../resources.md) explains how they work together.",
    "## spec",
    ...table(titles, spec),
    "A `ClusterTraceGadget` also has:",
    ...table(
      titles,
      clusterSpec.filter(([name]) => !spec.some(([own]) => own === name)),
    ),
    "## status",
    ...table(titles, status),
  ]);
}

function flagTable({ options }: Command, group?: string): string[] {
  const shown = options.filter(({ hidden, helpGroupHeading }) => !hidden && helpGroupHeading === group);
  return table(
    ["Flag", "Meaning"],
    shown.map(({ flags, description }) => [code(flags), prose(description)]),
  );
}

function commandBlocks(command: Command, prefix = ""): string[] {
  const name = prefix + command.name();
  if (command.commands.length > 0) return command.commands.flatMap((it) => commandBlocks(it, `${name} `));
  return [
    `## ${name}`,
    `${code(`${name} ${command.usage()}`)}: ${prose(command.summary())}.`,
    ...table(
      ["Argument", "Meaning"],
      command.registeredArguments.flatMap((it) =>
        it.description ? [[code(it.name()), prose(it.description)]] : [],
      ),
    ),
    ...flagTable(command),
  ];
}

function commandsPage(): string {
  const { commands } = defineProgram();
  const run = commands.filter((command) => command.name() === "run");
  return page("Commands and flags", [
    "[Command line](../command-line.md) explains them. `--help` has examples.",
    ...commands.flatMap((command) => commandBlocks(command)),
    "## Shared flags",
    "Tracing commands take both sets, and other commands that use the cluster the second. Where bcc has its own meaning for a short flag, only the long one works.",
    ...run.flatMap((command) => SHARED_FLAG_GROUPS.flatMap((group) => flagTable(command, group))),
  ]);
}

function gadgetBlocks(manifest: Manifest): string[] {
  const { name, description, params, fields, totals, metrics } = manifest;
  return [
    `## ${name}`,
    `${prose(description)}. [Output and limits](../../gadgets/${name}/README.md).`,
    ...table(
      ["Parameter", "Values", "Default", "Meaning"],
      Object.entries(params).map(([key, it]) => [
        code(key),
        it.choices?.join(", ") ?? it.type,
        prose(String(it.default ?? "required")),
        prose(it.description) + (it.live ? " (live)" : ""),
      ]),
    ),
    ...table(
      ["Field", "Meaning"],
      Object.entries({ ...fields, ...totals?.key, ...totals?.sums }).map(([key, it]) => [
        code(key),
        prose(it.description),
      ]),
    ),
    ...table(
      ["Metric", "Type", "Labels", "Meaning"],
      Object.entries(metrics).map(([key, it]) => [
        code(metricName(manifest, key)),
        it.type,
        it.labels.join(", "),
        prose(it.description),
      ]),
    ),
  ];
}

/** By path. */
export function referencePages(): Record<string, string> {
  const manifests = globSync("gadgets/*/gadget.yaml").map((path) => parseManifest(readFileSync(path), path));
  return {
    "docs/reference/resources.md": resourcesPage(),
    "docs/reference/commands.md": commandsPage(),
    "docs/reference/gadgets.md": page(
      "Gadgets",
      manifests.sort((a, b) => (a.name < b.name ? -1 : 1)).flatMap(gadgetBlocks),
    ),
  };
}
