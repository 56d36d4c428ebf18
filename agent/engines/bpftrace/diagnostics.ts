// Translates bpftrace's errors and warnings about the rewritten script into messages about the script that
// the user wrote.
import { messageOf, TraceError } from "../../../base/error.ts";
import { scriptPolicy } from "../../../catalogue/script-plan.ts";
import type { Outline } from "../../../probes/bpftrace/outline.ts";
import type { RewrittenText } from "../../../probes/bpftrace/rewritten-text.ts";
import { pointingAt, SourceError } from "../../../probes/source-error.ts";

const MAX_WARNINGS = 20;
const DIAGNOSTIC = /^(?:stdin:(\d+)(?::(\d+)-\d+|-(\d+))?: )?(ERROR|WARNING): (.*)$/gm;
/**
 * Messages to ignore: about a limit that the kernel no longer uses, and about the old names of the settings
 * that we pass.
 */
const HARMLESS = /RLIMIT_MEMLOCK|^BPFTRACE_\w+ is deprecated/;

export interface Script {
  outline: Outline;
  rewritten?: RewrittenText;
}

/**
 * Converts a position in bpftrace's message to an offset in the user's script. bpftrace gives no column for a
 * range that spans lines, and says that an attach point starts where the previous token ends.
 */
function offsetOf(
  { text, probes }: Outline,
  rewritten: RewrittenText,
  [line = 1, column = 1, lastLine]: (number | undefined)[],
): number {
  const lastStart = lastLine === undefined ? Number.NaN : rewritten.sourceOffset(lastLine, 1);
  const point = probes
    .flatMap(({ points }) => points)
    .find(({ at }) => at >= lastStart && !text.slice(lastStart, at).includes("\n"));
  const offset = point?.at ?? rewritten.sourceOffset(line, column);
  return offset + Math.max(0, text.slice(offset).search(/\S/));
}

interface Diagnostic {
  text: string;
  isPlaced: boolean;
}

function diagnosticsIn(stderr: string, { outline, rewritten }: Script, wanted: string): Diagnostic[] {
  return Array.from(stderr.matchAll(DIAGNOSTIC)).flatMap(
    ([, line, column, lastLine, severity, message = ""]): Diagnostic[] => {
      if (severity !== wanted || HARMLESS.test(message)) return [];
      if (!line || !rewritten) return [{ text: `bpftrace: ${message}`, isPlaced: false }];
      try {
        return pointingAt("bpftrace", outline.text, () => {
          throw new SourceError(
            offsetOf(
              outline,
              rewritten,
              [line, column, lastLine].map((text) => (text ? Number(text) : undefined)),
            ),
            message,
          );
        });
      } catch (error) {
        return [{ text: messageOf(error), isPlaced: true }];
      }
    },
  );
}

export function warningsIn(stderr: string, script: Script): string[] {
  const firstLines = diagnosticsIn(stderr, script, "WARNING").map(({ text }) => text.split("\n")[0] ?? "");
  return [...new Set(firstLines)].slice(0, MAX_WARNINGS);
}

export function failureOf(stderr: string, script: Script, exit: number | string): TraceError {
  if (/bad_alloc|out of memory|Cannot allocate memory/i.test(stderr))
    return new TraceError(
      "failed",
      `bpftrace needs more than its ${scriptPolicy().maxMemory} of memory; raise the chart's bpftrace.maxMemory`,
    );
  const errors = diagnosticsIn(stderr, script, "ERROR");
  const placed = errors.find(({ isPlaced }) => isPlaced);
  if (placed) return new TraceError("invalid", placed.text);
  // Errors in the script's preamble come from clang, in clang's own format.
  const [, fromClang] = /^\S+:\d+:\d+: (?:fatal )?error: (.*)$/m.exec(stderr) ?? [];
  if (fromClang) return new TraceError("invalid", `bpftrace, in the preamble: ${fromClang}`);
  const said = [...errors.map(({ text }) => text), ...warningsIn(stderr, script)].slice(0, 3).join("; ");
  const last = stderr.split("\n").findLast((line) => line.trim() && !HARMLESS.test(line));
  // bpftrace can die of a signal when an allocation fails, without saying so.
  const guess =
    typeof exit === "string" ? `; it may need more than its ${scriptPolicy().maxMemory} of memory` : "";
  return new TraceError("failed", said || `bpftrace ended with ${exit}${last ? `: ${last}` : guess}`);
}
