// Refuses what a script may do only when it is run as unsafe. bpftrace itself refuses the calls that it
// considers unsafe, but still lets any script read the files around it.
import { matchesWildcards } from "../../base/wildcards.ts";
import { SourceError } from "../source-error.ts";
import type { Outline, Token } from "./outline.ts";

const UNSAFE_CALLS = new Set(["system", "signal", "override", "cat", "skboutput"]);
const HARMLESS_CAT = /^cat\("\/proc\/(?:loadavg|uptime|meminfo|stat|vmstat)"\)$/;
const HEADER_INCLUDE = /^#\s*include\s*[<"](?:[\w+-]+\/)*[\w+-]+\.h[>"]/;
/**
 * Matches anything but a plain header include that can make clang open a file. The trigraph ??/ is a
 * backslash, and could hide any of these words.
 */
const READS_FILES = /\b(?:include|include_next|import|embed|pragma|_Pragma|__has_\w+)\b|\?\?\/|##|%:/;

function spliced(text: string): string {
  return text.replace(/\\[^\S\r\n]*(?:\r\n|\n\r|[\r\n])/g, "");
}

function checkPreamble({ at, text }: Token, advice: string): void {
  if (text.startsWith("#!")) return;
  if (READS_FILES.test(spliced(text).replace(HEADER_INCLUDE, "")))
    throw new SourceError(
      at,
      `only headers such as <linux/fs.h> may be included, with no pragma or pasting; ${advice}`,
    );
}

/**
 * Throws if the script could read files or affect processes. Returns whether it reads one of the harmless
 * files in /proc.
 */
export function checkContained({ probes, preamble, other }: Outline, advice: string): boolean {
  for (const part of preamble) checkPreamble(part, advice);
  // A macro could hide another cat() from us, so with macros none may read anything.
  const mayCat = !preamble.some(({ text }) => /\bdefine\b|\\/.test(text));
  let cats = false;
  for (const tokens of [other, ...probes.flatMap(({ predicate, body }) => [predicate, body])]) {
    for (const [index, { at, text }] of tokens.entries()) {
      const next = tokens[index + 1]?.text ?? "";
      const call = tokens.slice(index, index + 4).map((token) => token.text);
      if (mayCat && HARMLESS_CAT.test(call.join(""))) cats = true;
      else if (UNSAFE_CALLS.has(text) && next === "(")
        throw new SourceError(at, `${text}() is unsafe; ${advice}`);
      if (text === "import" && next.startsWith('"'))
        throw new SourceError(at, `import reads files; ${advice}`);
    }
  }
  return cats;
}

/**
 * Throws if a probe's kind is hidden behind a wildcard, a parameter or a macro. The kind could be uretprobe,
 * which we must recognise in order to make it safe.
 */
export function checkProviders({ probes, preamble }: Outline, advice: string): void {
  const macros = preamble
    .filter(({ text }) => text.startsWith("#"))
    .map(({ text }) => spliced(text).replace(/\/\*.*?\*\//gs, " "));
  const defined = new Set(macros.map((text) => /^#\s*define\s+(\w+)/.exec(text)?.[1]));
  for (const { at, text, provider } of probes.flatMap(({ points }) => points)) {
    const mayHide =
      provider.includes("*") &&
      ["uprobe", "uretprobe", "usdt"].some((name) => matchesWildcards(provider, name));
    if (mayHide || /[$"]/.test(provider) || defined.has(text.split(":")[0]))
      throw new SourceError(
        at,
        `write the kind of this probe out, as in uprobe or tracepoint; otherwise ${advice}`,
      );
  }
}
