// What a script may do only if it is run as unsafe. bpftrace itself refuses the calls that it deems
// so, but lets any script read the files around it.
import { SourceError } from "../source-error.ts";
import type { Outline, Token } from "./outline.ts";

const UNSAFE_CALLS = new Set(["system", "signal", "override", "cat", "skboutput"]);
const HARMLESS_CAT = /^cat\("\/proc\/(?:loadavg|uptime|meminfo|stat|vmstat)"\)$/;
const HEADER_INCLUDE = /^#\s*include\s*[<"](?:[\w+-]+\/)*[\w+-]+\.h[>"]/;
/** Whatever else can make clang open a file. ??/ is a backslash, and could hide any of them. */
const READS_FILES = /\b(?:include|include_next|import|embed|pragma|_Pragma|__has_\w+)\b|\?\?\/|##|%:/;

function checkPreamble({ at, text }: Token, advice: string): void {
  if (text.startsWith("#!")) return;
  const spliced = text.replace(/\\[^\S\r\n]*(?:\r\n|\n\r|[\r\n])/g, "").replace(HEADER_INCLUDE, "");
  if (READS_FILES.test(spliced))
    throw new SourceError(
      at,
      `only headers such as <linux/fs.h> may be included, with no pragma or pasting; ${advice}`,
    );
}

/** Returns whether it reads one of the kernel's harmless files. */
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
