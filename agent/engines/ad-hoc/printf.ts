import type { Conversion } from "../../../probes/syntax/format-syntax.ts";

const BASES: Partial<Record<Conversion["letter"], number>> = { x: 16, X: 16, p: 16, o: 8 };

export function pad(text: string, { flags, width }: Conversion): string {
  return flags.includes("-") ? text.padEnd(width) : text.padStart(width);
}

function prefixOf({ letter, flags }: Conversion, value: bigint, digits: string): string {
  if (value < 0n) return "-";
  if (letter === "d") return ["+", " "].find((flag) => flags.includes(flag)) ?? "";
  if (letter === "p") return "0x";
  if (!flags.includes("#")) return "";
  if (letter === "o") return digits.startsWith("0") ? "" : "0";
  return letter !== "u" && value > 0n ? `0${letter}` : "";
}

/** An integer as C's printf shows it. */
export function formatInteger(bits: bigint, conversion: Conversion): string {
  const { letter, bytes, flags, width, precision } = conversion;
  if (letter === "c") return pad(String.fromCharCode(Number(bits & 0xffn)), conversion);
  const value = letter === "d" ? BigInt.asIntN(8 * bytes, bits) : BigInt.asUintN(8 * bytes, bits);
  const magnitude =
    precision === 0 && value === 0n ? "" : (value < 0n ? -value : value).toString(BASES[letter]);
  const digits = (letter === "X" ? magnitude.toUpperCase() : magnitude).padStart(Number(precision ?? 0), "0");
  const prefix = prefixOf(conversion, value, digits);
  const padsWithZeros = flags.includes("0") && !flags.includes("-") && precision === undefined;
  return pad(prefix + (padsWithZeros ? digits.padStart(width - prefix.length, "0") : digits), conversion);
}
