// Writes the product's image, under the chart's default name and with the Dockerfile's settings.
// Usage: pack-image ROOT ARCHIVE [TAG_SUFFIX]
import { readFileSync } from "node:fs";
import { parse } from "yaml";
import { packImage } from "./image-archive.ts";

const [root = "", archive = "", suffix = ""] = process.argv.slice(2);
const chart = parse(readFileSync("charts/tracegadget/Chart.yaml", "utf8")) as { appVersion: string };
const values = parse(readFileSync("charts/tracegadget/values.yaml", "utf8")) as {
  image: { repository: string };
};
const name = `${values.image.repository}:${chart.appVersion}${suffix}`;

const lastStage =
  readFileSync("Dockerfile", "utf8")
    .split(/^FROM /m)
    .at(-1) ?? "";
const argumentsOf = (instruction: string): string[] =>
  lastStage
    .split("\n")
    .flatMap((line) => (line.startsWith(`${instruction} `) ? [line.slice(instruction.length + 1)] : []));
const Entrypoint = JSON.parse(argumentsOf("ENTRYPOINT")[0] ?? "") as string[];

packImage(root, name, { Env: argumentsOf("ENV"), User: argumentsOf("USER")[0], Entrypoint }, archive);
console.error(`Wrote ${archive} (${name})`);
