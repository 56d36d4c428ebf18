// Keeps the meaning that a script has in bpftrace 0.17 when a current release runs it. bpftrace's CHANGELOG.md
// and docs/migration_guide.md list what has changed.
import { codeOf, definesOf, type Outline } from "./outline.ts";
import { closingOf, isMember, listAt, type Token, type TokenEdits } from "./tokens.ts";

const words = (text: string): Set<string> => new Set(text.split(/\s+/));

/** The words that 0.17 accepts before a round bracket. */
const OLD_CALLS =
  words(`avg bswap buf cat cgroup_path cgroupid clear count debugf delete exit hist if join kaddr
  kptr ksym kstack lhist macaddr max min ntop override path print printf pton reg signal sizeof skboutput stats
  str strcontains strerror strftime strncmp sum system time uaddr unroll unwatch uptr ustack usym while zero`);
const NEW_WORDS = words(`let for true false comptime import jiffies ncpus usermode ppid pcomm probetype
  leader_tid leader_comm has_cpid dw_ustack _`);
const NEW_PROBE =
  /^(?:(?:begin|end)$|(?:fentry|fexit|fr?|rawtracepoint|rt|self|test|bench):|(?:interval|i|profile|p):\d)/;
const DURATION = /^\d[\d_]*(?:[num]?s|[mhd])$/;

const WIDE_BUILTINS = words("pid tid uid gid cpu cgroup rand elapsed numaid cpid");
const COMPARISONS = words("== != < > <= >= && ||");
const SEPARATOR = /^(?:[,;?:]|(?:[-+*/%&|^]|<<|>>)?=)$/;
const SMALL_CONSTANT = /^(?:\$[\d#]+|\d{1,9}|0x[\da-f]{1,7}|[-+*/%&|^~()]|<<|>>)$/i;
/** An integer such as 1UL, which bpftrace no longer reads. */
const SUFFIXED = /^(?:[\d_]+|0x[\da-f]+)[ul]+$/i;
/** Matches the text of a `#define` that is a type or a statement, where bpftrace now wants an expression. */
const NO_EXPRESSION = /^(?:u?int\d+[\s*]*$|[^"]*(?:;|[^=!<>]=[^=]))/;

function isNewAt(tokens: Token[], index: number, defines: Map<string, string>): boolean {
  const text = tokens[index]?.text ?? "";
  if (isMember(tokens, index) || defines.has(text)) return false;
  if (NEW_WORDS.has(text) || DURATION.test(text)) return true;
  if (!/^[a-z_]/.test(text) || tokens[index + 1]?.text !== "(") return false;
  const hasNewArgument = (text === "delete" || text === "hist") && listAt(tokens, index + 1).length > 1;
  return hasNewArgument || !OLD_CALLS.has(text);
}

/** Whether the script uses nothing that came after 0.17, and so may have been written for it. */
export function isOldScript(outline: Outline): boolean {
  const defines = definesOf(outline);
  return (
    outline.other.length === 0 &&
    !outline.probes.some(({ points }) => points.some(({ text }) => NEW_PROBE.test(text))) &&
    !codeOf(outline).some((tokens) => tokens.some((_, index) => isNewAt(tokens, index, defines)))
  );
}

/** An expression between separators or brackets, as far as it has been read. */
interface Expression {
  start: number;
  isBoolean: boolean;
  /** It stands directly in the brackets of an `if` or a `while`. */
  isCondition: boolean;
}

/** A comparison used to give 1 or 0. It now gives a boolean, which prints as a word and cannot be summed. */
function castBooleans(tokens: Token[], isPredicate: boolean, edits: TokenEdits): void {
  const open: Expression[] = [{ start: 0, isBoolean: false, isCondition: isPredicate }];
  const finish = ({ start, isBoolean, isCondition }: Expression, end: number): void => {
    if (isBoolean && !isCondition && tokens[end]?.text !== "?")
      edits.wrap([tokens[start], tokens[end - 1]], "(int64)(", ")");
  };
  for (const [index, { text }] of tokens.entries()) {
    const current = open.at(-1);
    if (!current) return;
    if ("([{".includes(text)) {
      const isCondition = ["if", "while"].includes(tokens[index - 1]?.text ?? "");
      open.push({ start: index + 1, isBoolean: false, isCondition });
    } else if (")]}".includes(text)) {
      finish(current, index);
      open.pop();
      const outer = open.at(-1);
      if (outer && text === "}") outer.start = index + 1;
    } else if (SEPARATOR.test(text)) {
      finish(current, index);
      Object.assign(current, { start: index + 1, isBoolean: false });
    } else if (COMPARISONS.has(text) || (index === current.start && (text === "!" || text === "strcontains")))
      current.isBoolean = true;
  }
}

/** A variable used to last to the end of its probe, and now ends with its block. */
function declareVariables(body: Token[], edits: TokenEdits): void {
  const depths = new Map<string, number>();
  let depth = 0;
  for (const { text } of body) {
    depth += Number(text === "{") - Number(text === "}");
    if (/^\$(?!container_pid$)[a-z_]/i.test(text) && !depths.has(text)) depths.set(text, depth);
  }
  const assigned = new Set(body.filter((_, index) => body[index + 1]?.text === "=").map(({ text }) => text));
  for (const [name, first] of depths)
    if (first > 1 && assigned.has(name)) edits.wrap([body[1]], `let ${ownVariable(name)}; `, "");
}

/** A variable that starts as a constant used to have 64 bits, and now has as few as that constant needs. */
function widenConstants(
  body: Token[],
  seen: Set<string>,
  defines: Map<string, string>,
  edits: TokenEdits,
): void {
  for (const [index, { text }] of body.entries()) {
    if (!/^[$@]/.test(text) || seen.has(text)) continue;
    const operator = body[index + 1]?.text === "[" ? closingOf(body, index + 1) + 1 : index + 1;
    if (body[operator]?.text !== "=") continue;
    seen.add(text);
    let end = operator;
    while (!";}".includes(body[end]?.text ?? ";")) end++;
    const value = body.slice(operator + 1, end);
    if (
      value.length > 0 &&
      value.every((token) => SMALL_CONSTANT.test(defines.get(token.text) ?? token.text))
    )
      edits.wrap(value, "(int64)(", ")");
  }
}

function adaptString([source = [], length]: Token[][], args: string[], edits: TokenEdits): void {
  const [first, second] = source;
  const [, number] = /^\$(\d+)$/.exec(first?.text ?? "") ?? [];
  const parameter = args[Number(number) - 1];
  // bpftrace now takes such a parameter for a named one, so it goes into the script itself.
  if (parameter?.startsWith("--") && !second) edits.replace(first, JSON.stringify(parameter));
  // The length now includes the NUL at the string's end.
  if (length && !number) edits.wrap(length, "(", ") + 1");
}

function adaptCalls(tokens: Token[], args: string[], edits: TokenEdits): void {
  for (const [index, { text }] of tokens.entries()) {
    const [bracket, word, closing] = tokens.slice(index + 1, index + 4);
    if (text === "str" && bracket?.text === "(") adaptString(listAt(tokens, index + 1), args, edits);
    if (text !== "sizeof" || !word || closing?.text !== ")") continue;
    if (word.text === "comm") edits.replace(word, "comm()");
    else if (WIDE_BUILTINS.has(word.text)) edits.replace(word, "uint64");
  }
}

/** Keeps a variable of the script apart from ours, whose names start with $tg_. */
export function ownVariable(name: string): string {
  return name.replace(/^\$tg_/, "$&script_");
}

/** `args` are the script's parameters. `ownCode` prepares the text of a `#define` to be part of a probe. */
export function keepOldMeaning(
  outline: Outline,
  args: string[],
  ownCode: (code: string) => string,
  edits: TokenEdits,
): void {
  const defines = definesOf(outline);
  const maps = new Set<string>();
  for (const { predicate, body } of outline.probes) {
    for (const tokens of [predicate.slice(1, -1), body]) {
      adaptCalls(tokens, args, edits);
      castBooleans(tokens, tokens !== body, edits);
      for (const token of tokens) {
        const defined = defines.get(token.text);
        if (defined && NO_EXPRESSION.test(defined)) edits.replace(token, ownCode(defined));
        if (SUFFIXED.test(token.text)) edits.replace(token, token.text.replace(/[ul]+$/i, ""));
      }
    }
    const seen = new Set(maps);
    widenConstants(body, seen, defines, edits);
    for (const name of seen) if (name.startsWith("@")) maps.add(name);
    declareVariables(body, edits);
  }
}
