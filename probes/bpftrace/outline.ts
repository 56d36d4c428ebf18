// The outline of a bpftrace script: its probes, predicates and bodies. bpftrace itself reads the rest.
import { SourceError } from "../source-error.ts";

export interface Token {
  at: number;
  text: string;
}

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

export interface Outline {
  text: string;
  probes: ProbeBlock[];
  /** Preprocessor lines and C definitions, which bpftrace hands to clang. */
  preamble: Token[];
  /** The tokens of functions, macros, declarations and configuration. */
  other: Token[];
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

const BLANK = /(?:\s+|\/\/.*|\/\*[^]*?\*\/)*/y;
const TOKEN = /"(?:[^"\\\n]|\\[^])*"|[$@#]?\w+|->|\+\+|--|<<=|>>=|[-+*%&|^=!<>]=|\/=|[^]/y;
/** Slashes and stars belong to an attach point where they lie between its colons. */
const POINT = /(?:"(?:[^"\\\n]|\\[^])*"|:[\w./#*+$@\\-]*(?=:)|[^\s,{}/"])+/y;
const DIRECTIVE = /#(?:\\\r?\n|\/\*[^]*?(?:\*\/|$)|.)*/y;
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
    for (;;) {
      if (!this.peek()) throw new SourceError(start, fault);
      const token = this.match(TOKEN);
      if (token.text === '"') throw new SourceError(token.at, "this string has no end");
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

function readProbe(reader: Reader): ProbeBlock {
  const start = reader.at;
  const points: AttachPoint[] = [];
  for (let next = ","; next === ","; next = reader.peek()) {
    if (points.length > 0) reader.at++;
    reader.peek();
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
  const body = reader.block();
  return { start, end: reader.at, points, predicate, body };
}

export function outlineOf(text: string): Outline {
  const reader = new Reader(text);
  const outline: Outline = { text, probes: [], preamble: [], other: [] };
  while (reader.peek()) {
    const { at } = reader;
    const word = /^\w*(?=[\s{=]|$)/.exec(text.slice(at, at + 16))?.[0] ?? "";
    if (text[at] === "#") outline.preamble.push(reader.match(DIRECTIVE));
    else if (["struct", "union", "enum", "typedef"].includes(word)) {
      reader.block();
      reader.match(DEFINITION_END);
      outline.preamble.push({ at, text: text.slice(at, reader.at) });
    } else if (["config", "fn", "macro", "let", "import"].includes(word))
      outline.other.push(...reader.block());
    else outline.probes.push(readProbe(reader));
  }
  if (outline.probes.length === 0) throw new SourceError(text.length, "the script has no probe");
  return outline;
}

/** The library or program that a uprobe or USDT probe names, and where that lies in the script. */
export function fileOf({ at, text, provider }: AttachPoint): Token | undefined {
  if (!["uprobe", "uretprobe", "usdt"].includes(provider)) return undefined;
  const [, prefix = "", file = ""] = /^([^:]*:)("[^"]*"|[^:]*):/.exec(text) ?? [];
  if (!file || file.includes("*"))
    throw new SourceError(
      at,
      "name one file of the container, as in uprobe:/bin/bash:readline or usdt:/proc/$container_pid/exe:name",
    );
  return { at: at + prefix.length, text: file };
}
