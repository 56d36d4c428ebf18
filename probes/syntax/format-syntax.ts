// printf formats, with bcc's %K and %U.
import { SourceError } from "../source-error.ts";
import type { IntegerType } from "../types/c-type.ts";
import { type Token, unquote } from "./scanner.ts";

export interface Conversion {
  letter: "d" | "u" | "x" | "X" | "o" | "c" | "s" | "p" | "K" | "U";
  bytes: IntegerType["bytes"];
  flags: string;
  width: number;
  /** "*" takes a buffer's length from an argument. */
  precision: number | "*" | undefined;
}

/** A conversion, or literal text. The text is held as Latin-1, with one character for each byte. */
export type FormatPiece = string | Conversion;

const DIRECTIVE = /%([-+ #0]*)(\d{0,3})(?:\.(\*|\d{0,4}))?(hh|h|ll|l|z|j|t)?([\s\S]?)|[^%]+/g;
const SIZES: Record<string, IntegerType["bytes"]> = { hh: 1, h: 2, "": 4 };

/** A conversion of 64 bits with no padding. */
export function conversion(letter: Conversion["letter"]): Conversion {
  return { letter, bytes: 8, flags: "", width: 0, precision: undefined };
}

export function parseFormat(token: Token): FormatPiece[] {
  return Array.from(unquote(token).toString("latin1").matchAll(DIRECTIVE), (match): FormatPiece => {
    const [whole, flags, width, precision, size = "", written] = match;
    if (flags === undefined) return whole;
    if (written === "%") return "%";
    const at = token.at + Math.max(0, token.text.indexOf(whole));
    const letter = written === "i" ? "d" : written;
    if (!letter || !"duxXocspKU".includes(letter)) {
      throw new SourceError(
        at,
        `${whole} is no conversion; use %d %u %x %o %c %s %.*s %p %K %U or %%, with l or ll for 64 bits`,
      );
    }
    if (precision === "*" && letter !== "s")
      throw new SourceError(at, "only %.*s takes its precision from an argument");
    const bytes = "pKU".includes(letter) ? 8 : (SIZES[size] ?? 8);
    const digits = precision === undefined || precision === "*" ? precision : Number(precision);
    return { letter: letter as Conversion["letter"], bytes, flags, width: Number(width), precision: digits };
  });
}
