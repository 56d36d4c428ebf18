// Turns a symbol into the name that a reader of a profile wants, such as `shop::Cart::total`.
import { demangle, TOO_COSTLY } from "./demangler.ts";

/** Template arguments are left out of a longer name, as they would push the function itself out of sight. */
const MAX_READABLE_LENGTH = 160;
const MAX_DEPTH_SHOWN = 4;
/** A file with this many names that were too costly is taken for hostile, and the rest of its names stay mangled. */
const MAX_COSTLY_NAMES = 4;
/** What compilers append to the name of a copy or a piece of a function. */
const CLONE_SUFFIX =
  /(?:\.(?:cold|part|isra|constprop|lto_priv|llvm|localalias|specialized|__uniq|__part)(?:\.[\dA-F]+){0,2}){1,8}$/;
/** Rust's older mangling has dots inside a name, and ends it with a hash. */
const MANGLED = /^(?:(?<rust>_ZN.*17h[\da-f]{16}E|_R[A-Z\d][^.]*)|_Z[^.]+)(?=\.|$)/s;
/** A thunk adjusts `this` by some offsets, and then jumps to the function whose name follows. */
const THUNK = /^_ZT(?:hn?\d+_|(?<virtual>vn?\d+_n?\d+_)|(?<covariant>c(?:hn?\d+_|vn?\d+_n?\d+_){2}))/;
const NO_PARAMETERS = "v";
const QUALIFIERS = /\)(?: const| volatile| restrict| ?&&?){0,4}$/;
/** Brackets, and the operators and arrows that only look like them. */
const ANGLES = /\boperator ?(?:<=>|<<=?|>>=?|->\*?|[<>]=?)|->|[<>]/g;
/** What comes before a bracket that starts a type, rather than following a name. */
const STARTS_TYPE = /(?:^|[<(&]|, )$/;

export interface FunctionName {
  name: string;
  /** Tells a copy or a piece from the function itself, as `.cold` does. It is empty for the function itself. */
  clone: string;
}

/** Reads the identifiers with which a nested name starts. Each is written as its length and then its text. */
function leadingIdentifiers(mangled: string): { identifiers: string[]; end: number } {
  const identifiers: string[] = [];
  let end = /^_ZNK?/.exec(mangled)?.[0].length ?? mangled.length;
  for (let match: RegExpExecArray | null; (match = /^L?([1-9]\d*)/.exec(mangled.slice(end, end + 8))); ) {
    const start = end + match[0].length;
    end = start + Number(match[1]);
    identifiers.push(mangled.slice(start, end));
  }
  return { identifiers, end };
}

function demangleFunction(mangled: string, isRust: boolean): ReturnType<typeof demangle> {
  const { identifiers, end } = leadingIdentifiers(mangled);
  // Most names end here, or after the mark of a constructor or destructor. Their parameters need not be read at all.
  const ending = /^(?:[CD]\d)?E/.exec(mangled.slice(end))?.[0];
  if (ending && /^[!-~]+$/.test(mangled))
    return demangle(mangled.slice(0, end) + ending + (isRust ? "" : NO_PARAMETERS), false);
  const text = demangle(mangled);
  // Templates that nest more than about fifteen deep are beyond the library. The outermost one still says much.
  return text === undefined && identifiers.length > 0 && mangled[end] === "I"
    ? `${identifiers.join("::")}<...>`
    : text;
}

function withoutParameters(text: string): string {
  let depth = 0;
  for (let at = QUALIFIERS.exec(text)?.index ?? 0; at > 0; at--) {
    if (text[at] === ")") depth++;
    else if (text[at] === "(" && --depth === 0) return text.slice(0, at);
  }
  return text;
}

/** Replaces the arguments that lie deeper than this with `<...>`. Rust's `<Type as Trait>` is no list of arguments. */
function cutArguments(text: string, maxDepth: number): string {
  const opensArguments: boolean[] = [];
  let [result, from, depth] = ["", 0, 0];
  for (const { 0: token, index } of text.matchAll(ANGLES)) {
    if (token === "<") {
      const isArguments = !STARTS_TYPE.test(text.slice(Math.max(0, index - 2), index));
      opensArguments.push(isArguments);
      if (isArguments && depth++ === maxDepth) result += `${text.slice(from, index)}<...`;
    } else if (token === ">" && opensArguments.pop() && --depth === maxDepth) from = index;
  }
  return depth > maxDepth ? `${result}>` : result + text.slice(from);
}

function shortened(text: string): string {
  let result = text;
  for (let depth = MAX_DEPTH_SHOWN; depth >= 0 && result.length > MAX_READABLE_LENGTH; depth--)
    result = cutArguments(result, depth);
  return result;
}

function thunkTitle({ virtual, covariant }: Record<string, string | undefined> = {}): string {
  if (covariant) return "covariant return thunk to ";
  return virtual ? "virtual thunk to " : "non-virtual thunk to ";
}

/** Names the functions of one file. */
export class FunctionNamer {
  #costlyNames = 0;

  /** Whether some name has stayed mangled because of its cost. */
  get hasRefused(): boolean {
    return this.#costlyNames > 0;
  }

  nameOf(symbol: string): FunctionName {
    const clone = CLONE_SUFFIX.exec(symbol)?.[0] ?? "";
    const whole = symbol.slice(0, symbol.length - clone.length);
    return whole ? { name: this.#readable(whole), clone } : { name: symbol, clone: "" };
  }

  #readable(symbol: string): string {
    const match = MANGLED.exec(symbol);
    if (!match || this.#costlyNames >= MAX_COSTLY_NAMES) return symbol;
    const thunk = THUNK.exec(match[0]);
    const mangled = thunk ? `_Z${match[0].slice(thunk[0].length)}` : match[0];
    const isRust = match.groups?.rust !== undefined;
    const text = demangleFunction(mangled, isRust);
    if (text === TOO_COSTLY) this.#costlyNames++;
    if (text === TOO_COSTLY || text === undefined) return symbol;
    const name = isRust ? text : withoutParameters(text).replaceAll(/\[abi:\w+\]/g, "");
    return `${thunk ? thunkTitle(thunk.groups) : ""}${shortened(name)}${symbol.slice(match[0].length)}`;
  }
}
