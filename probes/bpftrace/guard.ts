// Refuses what a script may do only when it is run as unsafe. bpftrace itself refuses the calls that it
// considers unsafe, but still lets any script read the files around it.
import { matchesWildcards } from "../../base/wildcards.ts";
import { SourceError } from "../source-error.ts";
import { codeOf, type Outline } from "./outline.ts";
import type { Token } from "./tokens.ts";

const UNSAFE_CALLS = new Set([
  "system",
  "signal",
  "signal_thread",
  "override",
  "write_user",
  "cat",
  "skboutput",
]);
/** The C functions behind bpftrace's library. A script can call them directly, and bpftrace checks none. */
const INTERNAL_CALL = /^__(?!builtin_)/;
const UNSAFE_INTERNALS = /\b__(?:signal\w*|override|probe_write_user|builtin_safe_mode)\b/;
/** What the code that we add to a script calls. A macro of the script would take its place. */
const RELIED_ON = /^(?:__\w*|curtask|pid|tid|uid|comm|nsecs|ctx|kptr|uptr|reg|printf?|count|delete)$/;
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
  const [internal] = UNSAFE_INTERNALS.exec(text) ?? [];
  if (internal) throw new SourceError(at, `${internal} is unsafe; ${advice}`);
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
export function checkContained(outline: Outline, advice: string): boolean {
  const { preamble } = outline;
  for (const part of preamble) checkPreamble(part, advice);
  // A macro could hide another cat() from us, so with macros none may read anything.
  const mayCat = !preamble.some(({ text }) => /\bdefine\b|\\/.test(text));
  let cats = false;
  for (const tokens of codeOf(outline)) {
    for (const [index, { at, text }] of tokens.entries()) {
      const next = tokens[index + 1]?.text ?? "";
      const call = tokens.slice(index, index + 4).map((token) => token.text);
      if (mayCat && HARMLESS_CAT.test(call.join(""))) cats = true;
      else if ((UNSAFE_CALLS.has(text) || INTERNAL_CALL.test(text)) && next === "(")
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
    if (mayHide || /[$"=]/.test(provider) || defined.has(text.split(":")[0]))
      throw new SourceError(
        at,
        `write the kind of this probe out, as in uprobe or tracepoint; otherwise ${advice}`,
      );
  }
}

function checkDirective({ at, text }: Token): void {
  // bpftrace ends a directive at the end of its line, and would read a probe in the rest.
  if (text.includes("\n")) throw new SourceError(at, "a directive, with its comments, must fit on one line");
  const code = text.replace(/"(?:[^"\\]|\\.)*"/g, "");
  let depth = 0;
  for (const [brace] of code.matchAll(/[{}]/g)) if ((depth += brace === "{" ? 1 : -1) < 0) break;
  if (depth !== 0) throw new SourceError(at, "the braces in a directive must come in pairs");
  if (code.includes("$tg_"))
    throw new SourceError(at, "names that start with $tg_ are reserved; choose another");
}

/** Throws if a part of the script could run for tasks that are not selected. Unsafe scripts are checked too. */
export function checkScopable(outline: Outline): void {
  for (const part of outline.preamble) if (part.text.startsWith("#")) checkDirective(part);
  for (const [name, [macro]] of outline.macros)
    if (RELIED_ON.test(name))
      throw new SourceError(macro?.tokens[1]?.at ?? 0, `a macro cannot replace ${name}; choose another name`);
  for (const tokens of codeOf(outline)) {
    for (const [index, { at, text }] of tokens.entries()) {
      const path = tokens[index + 1]?.text ?? "";
      if (text === "import" && path.startsWith('"') && !/^"[^\\]*\.(?:h|bpf\.[co])"$/.test(path))
        throw new SourceError(
          at,
          "only C files can be imported, since an imported script's probes would fire for every task; paste it in",
        );
    }
  }
}
