import { SourceError } from "../source-error.ts";
import { type IntegerType, integer, STANDARD_TYPES } from "../types/c-type.ts";
import type { Scanner } from "./scanner.ts";

/** A type as it is written. */
export interface TypeName {
  /** An integer in C's keywords, or a name such as size_t or `struct file`. */
  base: IntegerType | string;
  pointers: number;
  /** The type as written, for messages. */
  text: string;
  at: number;
}

export interface Parameter {
  name: string | undefined;
  type: TypeName;
}

/** A signature's length is limited because each name in an expression is looked up among its parameters. */
const MAX_PARAMETERS = 32;

const QUALIFIERS = ["const", "volatile", "restrict", "__restrict", "__user", "__kernel", "__rcu"];
const INTEGER_WORDS = ["signed", "unsigned", "char", "short", "int", "long"];
const TAGS = ["struct", "union", "enum"];

function skipQualifiers(scanner: Scanner): void {
  while (scanner.accept(...QUALIFIERS));
}

function parseBase(scanner: Scanner): TypeName["base"] {
  const words: string[] = [];
  for (skipQualifiers(scanner); scanner.sees(...INTEGER_WORDS); skipQualifiers(scanner))
    words.push(scanner.next().text);
  if (words.length > 0) {
    if (scanner.accept("double")) return "long double";
    if (scanner.accept("__int128")) return "__int128";
    const sizes = { char: 1, short: 2, long: 8 } as const;
    const [, bytes = 4] = Object.entries(sizes).find(([word]) => words.includes(word)) ?? [];
    return integer(bytes, !words.includes("unsigned"));
  }
  const { text } = scanner.expectName("a type, such as int, u64 or char *");
  return TAGS.includes(text) ? `${text} ${scanner.expectName(`the ${text}'s name`).text}` : text;
}

export function parseType(scanner: Scanner): TypeName {
  const { at } = scanner.peek();
  const base = parseBase(scanner);
  let pointers = 0;
  for (skipQualifiers(scanner); scanner.accept("*"); skipQualifiers(scanner)) pointers++;
  if (pointers > 8) throw new SourceError(at, "this has more than 8 levels of pointer");
  return { base, pointers, at, text: scanner.source.slice(at, scanner.at).replace(/\s+/g, " ") };
}

/** Whether a type starts here, and not an expression. A name that could be either counts by its form. */
export function seesType(scanner: Scanner): boolean {
  const { kind, text, at } = scanner.peek();
  if (kind !== "name") return false;
  if ([...QUALIFIERS, ...INTEGER_WORDS, ...TAGS].includes(text) || STANDARD_TYPES.has(text)) return true;
  return /^(?:\w+[\s*]*\*\s*\)|\w+_t\s*\)\s*[\w$(])/.test(scanner.source.slice(at));
}

function parseParameter(scanner: Scanner): Parameter {
  const type = parseType(scanner);
  // A pointer to a function: only its name matters.
  if (scanner.accept("(")) {
    scanner.expect("*", "for a pointer to a function");
    const name = scanner.peek().kind === "name" ? scanner.next().text : undefined;
    scanner.expect(")", "after its name");
    scanner.nested(() => parseParameters(scanner));
    return { name, type: { ...type, base: "void", pointers: 1, text: "void *" } };
  }
  const name = scanner.peek().kind === "name" ? scanner.next().text : undefined;
  if (!scanner.match(/\s*\[\w*\]/y)) return { name, type };
  return { name, type: { ...type, pointers: type.pointers + 1, text: `${type.text}*` } };
}

/** A signature, with its parentheses. */
export function parseParameters(scanner: Scanner): Parameter[] {
  scanner.expect("(", "to start the signature");
  if (scanner.match(/\s*(?:void\s*)?\)/y)) return [];
  const parameters = scanner.list(() => (scanner.accept("...") ? undefined : parseParameter(scanner)));
  const excess = parameters.slice(MAX_PARAMETERS).find(Boolean);
  if (excess)
    throw new SourceError(
      excess.type.at,
      `a signature has at most ${MAX_PARAMETERS} parameters; leave out the rest`,
    );
  scanner.expect(")", "to end the signature");
  return parameters.filter((parameter) => parameter !== undefined);
}
