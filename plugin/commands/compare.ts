// `replay A --diff B` compares the stacks of two recordings.
import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import { printable, safeJson } from "../../stream/escapes.ts";
import { safeYaml } from "../output/common/documents.ts";
import { refuseTerminal } from "../output/common/record-writer.ts";
import { comparisonDocument } from "../output/data/comparison-document.ts";
import { comparisonPage } from "../output/html/flame-page.ts";
import { Comparison, SIDES } from "../output/profile/comparison.ts";
import { ProfileRecording } from "../output/recorded-profile.ts";
import { comparisonLines } from "../output/text/comparison-text.ts";
import type { ReplayFlags } from "../request/flags.ts";
import { checkFormat, DIFF_FORMATS, OUTPUT_FORMATS } from "../request/output-formats.ts";
import { recordingAt } from "../request/user-files.ts";
import { say } from "../terminal/messages.ts";
import { screen } from "../terminal/screen.ts";

const SAID_NOTES = 5;

type DiffFormat = (typeof DIFF_FORMATS)[number];

function checkFlags({ output = "table", filter, fields }: ReplayFlags): DiffFormat {
  const known = checkFormat(output, OUTPUT_FORMATS);
  const format = DIFF_FORMATS.find((it) => it === known);
  if (!format)
    throw new TraceError(
      "invalid",
      `--diff cannot write -o ${known}; choose one of ${DIFF_FORMATS.join(", ")}`,
    );
  for (const [flag, value] of Object.entries({ filter, fields }))
    if (value !== undefined)
      throw new TraceError(
        "invalid",
        `--${flag} applies to events, and --diff compares stacks; leave it out`,
      );
  if (format === "html") refuseTerminal("html", "add > diff.html");
  return format;
}

/** Reads as far as the first stacks, which tell the gadget. Calling `rest` reads on. */
async function begin(path: string): Promise<{ recording: ProfileRecording; rest(): Promise<void> }> {
  const recording = new ProfileRecording(path === "-" ? "stdin" : path);
  const frames = recordingAt(path);
  const readUntil = async (isEnough: () => boolean): Promise<void> => {
    try {
      for (let next = await frames.next(); !next.done; next = await frames.next()) {
        recording.add(next.value);
        if (isEnough()) return;
      }
    } catch (error) {
      if (hasCode(error, "invalid")) throw error;
      throw new TraceError("malformed", `${path} is damaged; copy or record it again: ${messageOf(error)}`);
    }
  };
  await readUntil(() => recording.hasStacks);
  // With no stacks to come, this gives the reason.
  if (!recording.hasStacks) recording.finish();
  return { recording, rest: () => readUntil(() => false) };
}

function render(comparison: Comparison, format: DiffFormat): string {
  if (format === "html") return comparisonPage(comparison);
  if (format === "json") return `${safeJson(comparisonDocument(comparison))}\n`;
  if (format === "yaml") return safeYaml(comparisonDocument(comparison));
  const wide = format === "wide";
  const width = !wide && screen.isAvailable ? process.stdout.columns : Number.POSITIVE_INFINITY;
  return comparisonLines(comparison, { wide, width })
    .map((line) => `${printable(line)}\n`)
    .join("");
}

export async function compare(beforePath: string, afterPath: string, flags: ReplayFlags): Promise<void> {
  const format = checkFlags(flags);
  if (beforePath === "-" && afterPath === "-")
    throw new TraceError("invalid", "only one recording can come from stdin; give the other as a file");
  const [before, after] = [await begin(beforePath), await begin(afterPath)];
  if (before.recording.gadget !== after.recording.gadget)
    throw new TraceError(
      "invalid",
      `${beforePath} is a recording of ${before.recording.gadget}, and ${afterPath} of ${after.recording.gadget}; --diff needs two of the same gadget`,
    );
  await before.rest();
  const first = before.recording.finish();
  await after.rest();
  const second = after.recording.finish();
  if (first.isGauge !== second.isGauge || first.profile.sums[0]?.unit !== second.profile.sums[0]?.unit)
    throw new TraceError(
      "invalid",
      `${beforePath} and ${afterPath} measure different things; record both with the same version of ${first.gadget}`,
    );
  const comparison = new Comparison(first, second);
  for (const { name, notes } of SIDES.map((side) => comparison[side])) {
    for (const note of notes.slice(0, SAID_NOTES)) say(`${name}: ${note}`);
    if (notes.length > SAID_NOTES) say(`${name} has more notices and losses; replay it alone to see them.`);
  }
  process.stdout.write(render(comparison, format));
}
