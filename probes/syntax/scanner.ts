import { MAX_NESTING } from "../limits.ts";
import { SourceError } from "../source-error.ts";

export interface Token {
  kind: "name" | "number" | "string" | "character" | "symbol" | "end";
  text: string;
  at: number;
}

const BLANK = /(?:\s|\/\*[\s\S]*?\*\/|\/\/.*)*/y;
const PATTERNS: [Token["kind"], RegExp][] = [
  ["name", /\$?[A-Za-z_]\w*/y],
  ["number", /\d[\w.]*/y],
  ["string", /"(?:[^"\\]|\\[\s\S])*"/y],
  ["character", /'(?:[^'\\]|\\[\s\S])+'/y],
  ["symbol", /->|<<|>>|[<>=!]=|&&|\|\||\.\.\.|[\s\S]/uy],
];
const ESCAPES: Record<string, number> = { n: 10, t: 9, r: 13, a: 7, b: 8, e: 27, f: 12, v: 11 };

/** The bytes that a quoted token stands for. */
export function unquote({ text }: Token): Buffer {
  const parts = text.slice(1, -1).matchAll(/\\x([0-9a-fA-F]{1,2})|\\([0-7]{1,3})|\\([\s\S])|[^\\]+/gu);
  return Buffer.concat(
    Array.from(parts, ([plain, hex, octal, escaped]) => {
      if (hex ?? octal) return Buffer.of(Number.parseInt(hex ?? octal ?? "", hex ? 16 : 8));
      const code = ESCAPES[escaped ?? ""];
      return code === undefined ? Buffer.from(escaped ?? plain) : Buffer.of(code);
    }),
  );
}

/** Reads C's tokens on demand, so that a parser can also take raw text, such as a path or a label. */
export class Scanner {
  readonly source: string;
  at = 0;
  #depth = 0;

  constructor(source: string) {
    this.source = source;
  }

  peek(): Token {
    const start = this.at;
    const token = this.next();
    this.at = start;
    return token;
  }

  next(): Token {
    this.match(BLANK);
    const { at } = this;
    for (const [kind, pattern] of PATTERNS) {
      const text = this.match(pattern)?.[0];
      if (text === '"' || text === "'")
        throw new SourceError(at, `this quote is never closed; end the text with ${text}`);
      if (text !== undefined) return { kind, text, at };
    }
    return { kind: "end", text: "", at };
  }

  /** Takes raw text at the current place, if the sticky pattern matches there. */
  match(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.source) ?? undefined;
    this.at += found?.[0].length ?? 0;
    return found;
  }

  sees(...texts: string[]): boolean {
    return texts.includes(this.peek().text);
  }

  accept(...texts: string[]): Token | undefined {
    return this.sees(...texts) ? this.next() : undefined;
  }

  expect(text: string, purpose: string): Token {
    return this.accept(text) ?? this.fail(`"${text}" ${purpose}`);
  }

  expectName(what: string): Token {
    return this.peek().kind === "name" ? this.next() : this.fail(what);
  }

  fail(expected: string): never {
    const { kind, text, at } = this.peek();
    const found = kind === "end" ? "the end" : `"${text.slice(0, 30)}"`;
    throw new SourceError(
      at,
      `expected ${expected}, but found ${found}${text === "=" ? '; did you mean "=="?' : ""}`,
    );
  }

  /** Items with commas between them. */
  list<Item>(read: () => Item): Item[] {
    const items = [read()];
    while (this.accept(",")) items.push(read());
    return items;
  }

  nested<Result>(read: () => Result): Result {
    if (++this.#depth > MAX_NESTING)
      throw new SourceError(this.peek().at, `this is nested more than ${MAX_NESTING} deep`);
    try {
      return read();
    } finally {
      this.#depth--;
    }
  }
}
