// Translates bpftrace's errors and warnings about the rewritten script into messages about the script that
// the user wrote.
import { messageOf, TraceError } from "../../../base/error.ts";
import { scriptPolicy } from "../../../catalogue/script-plan.ts";
import { codeOf, type Outline } from "../../../probes/bpftrace/outline.ts";
import type { RewrittenText } from "../../../probes/bpftrace/rewritten-text.ts";
import { pointingAt, SourceError } from "../../../probes/source-error.ts";

const MAX_DISTINCT = 1000;
const MAX_TEXT_LENGTH = 1000;
const HEADING = /^(?:([\w./-]+):(\d+)(?::(\d+)-\d+|-(\d+))?: )?(ERROR|WARNING): (.*)$/s;
const FAILED_UPDATE = /^Additional Info - helper: map_update_elem\b/;
/**
 * Messages to ignore: about a limit that the kernel no longer uses, about the old names of the settings that we
 * pass, and about a list that a kernel without kprobes lacks. Any test of a system call's argument is said to
 * mix address spaces.
 */
const HARMLESS =
  /RLIMIT_MEMLOCK|^BPFTRACE_\w+ is deprecated|^Could not read functions from|^Addrspace mismatch/;
/** clang's warnings about the kernel's types, which a current release passes on whenever it compiles its library. */
const ABOUT_LIBRARY =
  /^found external warnings \(In file included from stdlib\/|^include\/vmlinux\.h:\d+:\d+: warning|^\d+ warnings? generated|^ +\d* +\| /;
/** Advice on style and types, which 0.17 does not give for the same script. */
const NEW_ADVICE =
  /^(?:Expression of type: u?int\d+ being cast|signed operands|Return value discarded|While loops are deprecated|Unnecessary cast|Positional parameter|Variable used before|length param)/;
/** What to write instead, for what 0.17 has and later releases lack. */
const REPLACEMENTS: [RegExp, string][] = [
  [/^Invalid function\/address argument|asyncwatchpoint/, "give an address, as in watchpoint:0x1000:8:w"],
  [/^strncmp\(\) expects a int literal \(int /, "assign its result to a variable, and use that"],
];

/**
 * Current releases cannot expand a C macro whose value is another macro, as AF_INET's is, or has a suffix such
 * as 1U. They also redefine a header's enum if the kernel has one of its names.
 */
const UNEXPANDED = /^(?:Unknown identifier: |unable to expand macro as an expression)/;
const REDEFINED = /error: redefinition of enumerator '(\w+)'/;

export interface Script {
  outline: Outline;
  rewritten?: RewrittenText;
  /** Set if the script is in the language of 0.17, and a current release runs it. */
  isAdapted?: boolean;
}

export interface Diagnostic {
  isError: boolean;
  message: string;
  /** The line, the column and, for a range that spans lines, the last line. */
  place?: (number | undefined)[];
}

/**
 * Converts a position in bpftrace's message to an offset in the user's script. bpftrace gives no column for a
 * range that spans lines, and 0.17 says that an attach point starts where the previous token ends.
 */
function offsetOf(
  { text, probes }: Outline,
  rewritten: RewrittenText,
  [line = 1, column = 1, lastLine]: (number | undefined)[],
): number {
  const lastStart = lastLine === undefined ? Number.NaN : rewritten.locate(lastLine, 1).offset;
  const point = probes
    .flatMap(({ points }) => points)
    .find(({ at }) => at >= lastStart && !text.slice(lastStart, at).includes("\n"));
  const offset = point?.at ?? rewritten.locate(line, column).offset;
  return offset + Math.max(0, text.slice(offset).search(/\S/));
}

const keyOf = ({ place, message }: Diagnostic): string => `${place?.join()} ${message}`;

/** Collects what one run of bpftrace says about its script, before it starts and while it runs. */
export class Diagnostics {
  readonly #script: Script;
  readonly #known = new Map<string, Diagnostic>();
  readonly #areOurs = new Map<string, boolean>();
  #unreported: Diagnostic[] = [];
  /** The diagnostic that the next lines may continue. */
  #latest: Diagnostic | undefined;
  /** How many lines of quoted script, and of marks under it, are still to come. */
  #quotedLines = 0;
  #lastUnknownLine = "";
  #isOutOfMemory = false;
  #failedUpdates = 0;

  constructor(script: Script) {
    this.#script = script;
  }

  readLine(line: string): void {
    const [isHeading, file, first, column, last, severity, message = ""] = HEADING.exec(line) ?? [];
    if (isHeading) {
      const place =
        file === "stdin" ? [first, column, last].map((it) => (it ? Number(it) : undefined)) : undefined;
      this.#quotedLines = !file ? 0 : last ? Number(last) - Number(first) + 1 : 2;
      // An error in bpftrace's library is followed by the places from which it was called.
      if (message === "expanded from" && this.#latest) this.#addCaller(this.#latest, place);
      else this.add({ isError: severity === "ERROR", message, place });
    } else if (line.startsWith("Additional Info - ")) {
      if (FAILED_UPDATE.test(line)) this.countFailedUpdate();
    } else if (line.startsWith("HINT: ") && this.#latest) {
      if (!this.#latest.message.includes(line.slice(6))) this.#latest.message += ` (${line.slice(6)})`;
    } else if (this.#quotedLines > 0) this.#quotedLines--;
    else if (line.trim()) {
      this.#lastUnknownLine = line.slice(0, MAX_TEXT_LENGTH);
      this.add({ isError: false, message: line });
    }
  }

  add({ isError, message, place }: Diagnostic): void {
    const diagnostic = { isError, message: message.slice(0, MAX_TEXT_LENGTH), place };
    const key = keyOf(diagnostic);
    this.#latest = this.#known.get(key) ?? diagnostic;
    this.#isOutOfMemory ||= /bad_alloc|out of memory|Cannot allocate memory|memory allocation of/i.test(
      message,
    );
    if (this.#known.has(key) || this.#known.size >= MAX_DISTINCT || HARMLESS.test(message)) return;
    this.#known.set(key, diagnostic);
    this.#unreported.push(diagnostic);
  }

  /** Counts the latest diagnostic as an update that a map had no room for. Our own statements count theirs. */
  countFailedUpdate(): void {
    if (!this.#isOurs(this.#latest)) this.#failedUpdates++;
  }

  /** The number of updates that have failed since the last call. */
  takeFailedUpdates(): number {
    const count = this.#failedUpdates;
    this.#failedUpdates = 0;
    return count;
  }

  /** What has been said since the last call, apart from warnings about code that the user did not write. */
  takeWarnings(): string[] {
    const isNoise = (it: Diagnostic): boolean =>
      !it.isError &&
      (this.#isOurs(it) ||
        ABOUT_LIBRARY.test(it.message) ||
        (this.#script.isAdapted === true && NEW_ADVICE.test(it.message)));
    const wanted = this.#unreported.filter((it) => !isNoise(it) || it.message.startsWith("Map full"));
    this.#unreported = [];
    return wanted.map((it) => this.#describe(it).split("\n")[0] ?? "");
  }

  /** The C constants in the script that bpftrace has failed to evaluate. */
  failedConstants(): string[] {
    const { outline, rewritten } = this.#script;
    const tokens = codeOf(outline).flat();
    return [...this.#known.values()].flatMap(({ message, place }) => {
      const at =
        place && rewritten && UNEXPANDED.test(message) ? offsetOf(outline, rewritten, place) : undefined;
      const redefined = REDEFINED.exec(message)?.[1];
      const name = tokens.find((token) => token.at === at || token.text === redefined)?.text ?? "";
      // If the unknown name is the script's own word, then no macro was expanded.
      return /^\w+$/.test(name) && !message.startsWith(`Unknown identifier: '${name}'`) ? name : [];
    });
  }

  get failedAssertion(): string | undefined {
    return this.#known.values().find(({ message }) => message.startsWith("assert failed"))?.message;
  }

  failure(exit: number | string): TraceError {
    const { maxMemory } = scriptPolicy();
    if (this.#isOutOfMemory)
      return new TraceError(
        "failed",
        `bpftrace needs more than its ${maxMemory} of memory; raise the chart's bpftrace.maxMemory`,
      );
    const all = [...this.#known.values()];
    const errors = all.filter(({ isError }) => isError);
    const placed = this.#script.rewritten && errors.find(({ place }) => place);
    // bpftrace removes a block whose probes are all missing, and then misses the maps that the block fills.
    const missing = all.find(({ message }) => message.startsWith("No matches for"));
    if (placed && missing && placed.message.startsWith("Undefined map"))
      placed.message += `; the probe that fills it may be missing, so name one that --list shows (${missing.message})`;
    if (placed) return new TraceError("invalid", this.#describe(placed));
    // Errors in the script's preamble come from clang, in clang's own format.
    const [fromClang] = all.flatMap(
      ({ message }) => /^\S+:\d+:\d+: (?:fatal )?error: (.*)/.exec(message)?.[1] ?? [],
    );
    if (fromClang) return new TraceError("invalid", `bpftrace, in the preamble: ${fromClang}`);
    // bpftrace can die of a signal when an allocation fails, without saying so.
    const guess = typeof exit === "string" ? `; it may need more than its ${maxMemory} of memory` : "";
    const ending = `bpftrace ended with ${exit}${this.#lastUnknownLine ? `: ${this.#lastUnknownLine}` : guess}`;
    const said = errors.length > 0 ? errors.map((it) => this.#describe(it)) : [ending];
    const warnings = this.takeWarnings().filter((text) => !said.some((it) => it.endsWith(text.slice(10))));
    return new TraceError("failed", [...said, ...warnings].slice(0, 3).join("; "));
  }

  /** Gives a diagnostic the first place in the script that led to it. */
  #addCaller(diagnostic: Diagnostic, place: Diagnostic["place"]): void {
    if (diagnostic.place || !place) return;
    // It was filed without a place, and the same message may come from another.
    this.#known.delete(keyOf(diagnostic));
    if (this.#unreported.at(-1) === diagnostic) this.#unreported.pop();
    this.add({ ...diagnostic, place });
  }

  #isOurs(diagnostic: Diagnostic | undefined): boolean {
    const [line, column, lastLine] = diagnostic?.place ?? [];
    if (!line || lastLine || this.#areOurs.size >= MAX_DISTINCT) return false;
    const key = `${line}:${column}`;
    if (!this.#areOurs.has(key))
      this.#areOurs.set(key, this.#script.rewritten?.locate(line, column ?? 1).isCopy === false);
    return this.#areOurs.get(key) ?? false;
  }

  #describe({ message, place, isError }: Diagnostic): string {
    const { outline, rewritten } = this.#script;
    const [, replacement] = (isError && REPLACEMENTS.find(([pattern]) => pattern.test(message))) || [];
    const text = replacement ? `${message}; ${replacement}` : message;
    if (!place || !rewritten) return `bpftrace: ${text}`;
    try {
      return pointingAt("bpftrace", outline.text, () => {
        throw new SourceError(offsetOf(outline, rewritten, place), text);
      });
    } catch (error) {
      return messageOf(error);
    }
  }
}
