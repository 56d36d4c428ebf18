// The outline of a bpftrace script: its probes, predicates and bodies. bpftrace itself reads the rest.
import { SourceError } from "../source-error.ts";
import { closingOf, depthChange, listAt, type Token } from "./tokens.ts";

export interface AttachPoint extends Token {
  /** The kind of probe, spelled out and in lower case: "uprobe" for "u". */
  provider: string;
}

export interface ProbeBlock {
  start: number;
  end: number;
  points: AttachPoint[];
  /** With its two slashes. */
  predicate: Token[];
  /** With its braces. */
  body: Token[];
}

export interface Macro {
  name: string;
  parameters: string[];
  /** From the word `macro` to the closing brace. */
  tokens: Token[];
  body: Token[];
}

/** Macros by name. Several can share a name if their parameters differ. */
export type Macros = Map<string, Macro[]>;

export interface Outline {
  text: string;
  probes: ProbeBlock[];
  /** Preprocessor lines and C definitions, which bpftrace hands to clang. */
  preamble: Token[];
  /** The tokens of functions, macros, declarations and configuration. */
  other: Token[];
  macros: Macros;
  /** The values in the config block, by names such as max_map_keys. */
  config: Map<string, Token>;
  /** The sizes that declarations such as `let @a = hash(100)` give their maps. */
  mapSizes: Map<string, Token>;
}

const PROVIDERS: Record<string, string> = {
  k: "kprobe",
  kr: "kretprobe",
  u: "uprobe",
  ur: "uretprobe",
  U: "usdt",
  t: "tracepoint",
  rt: "rawtracepoint",
  p: "profile",
  i: "interval",
  s: "software",
  h: "hardware",
  it: "iter",
};

const MAX_DEPTH = 200;
const MAX_MACROS = 200;
const BLANK = /(?:\s+|\/\/[^\n]*|\/\*[^]*?\*\/)*/y;
const TOKEN = /"(?:[^"\\\n]|\\[^])*"|[$@#]?\w+|\$#|->|\+\+|--|&&|\|\||<<=?|>>=?|[-+*%&|^=!<>]=|\/=|[^]/y;
/** Slashes and stars belong to an attach point where they lie between its colons. */
const POINT = /(?:"(?:[^"\\\n]|\\[^])*"|:[\w./#*+$@\\-]*(?=:)|[^\s,{}/"])+/y;
/** A probe may be given a name, which has no effect, as in `opens=tracepoint:…`. */
const PROBE_NAME = /[\w-]*=(?=\w)/y;
const DIRECTIVE = /#(?:\\\r?\n|\/\*[^]*?(?:\*\/|$)|[^\n])*/y;
const DEFINITION_END = /\s*(?:__attribute__\s*\(\(.*?\)\)\s*)?;|/y;

class Reader {
  at = 0;
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }

  /** The next character that is no space or comment; empty at the end. */
  peek(): string {
    this.match(BLANK);
    if (this.text.startsWith("/*", this.at)) throw new SourceError(this.at, "this comment has no end");
    return this.text.charAt(this.at);
  }

  match(pattern: RegExp): Token {
    pattern.lastIndex = this.at;
    const token = { at: this.at, text: pattern.exec(this.text)?.[0] ?? "" };
    this.at += token.text.length;
    return token;
  }

  /** Reads up to and including the token that `isLast` accepts. */
  until(isLast: (token: Token) => boolean, fault: string): Token[] {
    this.peek();
    const [start, tokens] = [this.at, [] as Token[]];
    for (let depth = 0; ; ) {
      if (!this.peek()) throw new SourceError(start, fault);
      const token = this.match(TOKEN);
      if (token.text === '"') throw new SourceError(token.at, "this string has no end");
      if ((depth = Math.max(0, depth + depthChange(token))) > MAX_DEPTH)
        throw new SourceError(token.at, `brackets may be nested at most ${MAX_DEPTH} deep`);
      tokens.push(token);
      if (isLast(token)) return tokens;
    }
  }

  /** Up to the end of the next block, or of a statement that has none. */
  block(): Token[] {
    let depth = 0;
    const isLast = ({ text }: Token): boolean => {
      depth += Number(text === "{") - Number(text === "}");
      return depth <= 0 && (text === "}" || text === ";");
    };
    return this.until(isLast, "this block has no closing }");
  }
}

export function attachPointOf(token: Token): AttachPoint {
  const [name = ""] = token.text.split(":");
  return {
    ...token,
    provider: Object.hasOwn(PROVIDERS, name) ? (PROVIDERS[name] ?? "") : name.toLowerCase(),
  };
}

/** A predicate is moved into an `if`, which a stray bracket could close early. */
function checkBalanced(tokens: Token[]): void {
  for (let index = 0; index < tokens.length; index++) {
    const { at = 0, text = "" } = tokens[index] ?? {};
    if ("([{".includes(text)) index = closingOf(tokens, index);
    if (")]}".includes(text) || index === tokens.length)
      throw new SourceError(at, `this ${text} has no partner`);
  }
}

function readProbe(reader: Reader): ProbeBlock {
  const start = reader.at;
  const points: AttachPoint[] = [];
  for (let next = ","; next === ","; next = reader.peek()) {
    if (points.length > 0) reader.at++;
    reader.peek();
    reader.match(PROBE_NAME);
    const point = reader.match(POINT);
    if (point.text) points.push(attachPointOf(point));
    else if (points.length === 0)
      throw new SourceError(point.at, "expected a probe, such as tracepoint:syscalls:sys_enter_openat");
  }
  const opening = reader.at;
  const isClosing = ({ at, text }: Token): boolean => at > opening && text === "/" && reader.peek() === "{";
  const predicate =
    reader.peek() === "/" ? reader.until(isClosing, "this predicate has no closing / before a {") : [];
  if (reader.peek() !== "{")
    throw new SourceError(reader.at, "expected a comma, a /predicate/ or a { after the probe");
  checkBalanced(predicate);
  const body = reader.block();
  return { start, end: reader.at, points, predicate, body };
}

function readDeclaration(reader: Reader, word: string, outline: Outline): void {
  // A map's declaration needs no semicolon, so the next probe may follow its bracket at once.
  const tokens =
    word === "let"
      ? reader.until(({ text }) => text === ")", "expected a map, as in let @a = hash(100);")
      : reader.block();
  outline.other.push(...tokens);
  const [name, size] = [tokens[1]?.text ?? "", tokens.at(-2)];
  if (word === "let" && size) {
    outline.mapSizes.set(name, size);
    if (reader.peek() === ";") reader.at++;
  } else if (word === "macro") {
    const parameters = listAt(tokens, 2).map(([first]) => first?.text ?? "");
    const macro = { name, parameters, tokens, body: tokens.slice(closingOf(tokens, 2) + 1) };
    outline.macros.set(name, [...(outline.macros.get(name) ?? []), macro]);
    if ([...outline.macros.values()].flat().length > MAX_MACROS)
      throw new SourceError(tokens[0]?.at ?? 0, `a script may have at most ${MAX_MACROS} macros`);
  } else if (word === "config") {
    for (const [index, { text }] of tokens.entries()) {
      const value = tokens[index + 2];
      if (index > 0 && value && tokens[index + 1]?.text === "=")
        outline.config.set(text.toLowerCase().replace(/^bpftrace_/, ""), value);
    }
  }
}

function readDefinition(reader: Reader): Token {
  const { at } = reader;
  // bpftrace counts the braces of a definition even inside strings, and so would see it end elsewhere.
  const misleading = reader.block().find(({ text }) => /^".*[{}]/s.test(text));
  if (misleading) throw new SourceError(misleading.at, "a string in a C definition cannot hold a brace");
  reader.match(DEFINITION_END);
  return { at, text: reader.text.slice(at, reader.at) };
}

export function emptyOutline(text: string): Outline {
  return {
    text,
    probes: [],
    preamble: [],
    other: [],
    macros: new Map(),
    config: new Map(),
    mapSizes: new Map(),
  };
}

export function outlineOf(text: string): Outline {
  const reader = new Reader(text);
  const outline = emptyOutline(text);
  while (reader.peek()) {
    const { at } = reader;
    // A keyword right before `=` and a word is the name of a probe.
    const word = /^\w+\b(?!=[^\s{/])/.exec(text.slice(at, at + 16))?.[0] ?? "";
    if (text[at] === "#") outline.preamble.push(reader.match(DIRECTIVE));
    else if (["struct", "union", "enum", "typedef"].includes(word))
      outline.preamble.push(readDefinition(reader));
    else if (["config", "fn", "macro", "let", "import"].includes(word))
      readDeclaration(reader, word, outline);
    else outline.probes.push(readProbe(reader));
  }
  if (outline.probes.length === 0) throw new SourceError(text.length, "the script has no probe");
  return outline;
}

/** The tokens of everything but the preamble, in runs that each hold whole statements. */
export function codeOf({ probes, other }: Outline): Token[][] {
  return [other, ...probes.flatMap(({ predicate, body }) => [predicate, body])];
}

/** The text that each `#define` without parameters gives its name. */
export function definesOf({ preamble }: Outline): Map<string, string> {
  return new Map(
    preamble.flatMap(({ text }) => {
      const [, name, value = ""] = /^#\s*define\s+(\w+)\s(.*)/s.exec(text) ?? [];
      const code = value.replace(/("(?:[^"\\]|\\.)*")|\/\/.*|\/\*.*?\*\//gs, "$1");
      return name ? [[name, code.trim()]] : [];
    }),
  );
}

/** The library or program that a uprobe or USDT probe names, and where that lies in the script. */
export function fileOf({ at, text, provider }: AttachPoint): Token | undefined {
  if (!["uprobe", "uretprobe", "usdt"].includes(provider)) return undefined;
  if (/^[^:]*:[^:]*@[^:]*\.\w+:\d+(?::\d+)?$/.test(text))
    throw new SourceError(
      at,
      "a probe on a source line is not supported; name the function, and an offset if need be",
    );
  const [, prefix = "", file = ""] = /^([^:]*:)("[^"]*"|[^:]*):/.exec(text) ?? [];
  if (!file || file.includes("*"))
    throw new SourceError(
      at,
      "name one file of the container, as in uprobe:/bin/bash:readline or usdt:/proc/$container_pid/exe:name",
    );
  return { at: at + prefix.length, text: file };
}
