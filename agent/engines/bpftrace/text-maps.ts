// Reads one entry of a map from bpftrace's text output, into the form that its JSON output has.
import type { MapUse } from "../../../probes/bpftrace/map-uses.ts";
import { type Bucket, exactInteger, type MapEntry, type Point } from "../../../stream/script-maps.ts";

const INTEGER = /^-?\d{1,20}$/;
const BUCKET = /^[[(](\.\.\.|-?\d+[KMGTPE]?)(?:, (\.\.\.|-?\d+[KMGTPE]?))?[\])] *(\d+) \|[@ ]{52}\|$/;
const POINT = /^(\d\d:\d\d:\d\d[.\d]*) [|*. ]{53} (-?\d*)$/;
const GRAPH_FRAME = /^(?: [-\d ]+|hh:mm:ss\S* *\|_+\|| +v_+v)$/;
const STATS =
  /^(?:\{ \.count = |count )(\d+), (?:\.average = |average )(-?\d+), (?:\.total = |total )(-?\d+)(?: \})?$/;
const MAX_DEPTH = 8;

const integerOf = (text = "0"): number | string => exactInteger(BigInt(text));

function boundOf(label: string): bigint {
  const [, digits = "", unit = ""] = /^(-?\d+)(.?)$/.exec(label) ?? [];
  return BigInt(digits) * 1024n ** BigInt(unit ? "KMGTPE".indexOf(unit) + 1 : 0);
}

function bucketOf(line: string): Bucket {
  const [, from = "", to, count] = BUCKET.exec(line) ?? [];
  const min = from === "..." ? null : exactInteger(boundOf(from));
  const max = to === undefined ? min : to === "..." ? null : exactInteger(boundOf(to) - 1n);
  return { min, max, count: Number(count) };
}

function pointsOf(line: string): Point[] {
  const [, time, value] = POINT.exec(line) ?? [];
  return time && INTEGER.test(value ?? "") ? [{ time, value: integerOf(value) }] : [];
}

/** Splits at the separators that lie outside any brackets. */
function splitOutsideBrackets(text: string, separator: string): string[] {
  const parts: string[] = [];
  let depth = 0;
  for (const piece of text.split(separator)) {
    parts.push(depth > 0 ? `${parts.pop()}${separator}${piece}` : piece);
    for (const [bracket] of piece.matchAll(/[()[\]{}]/g)) depth += "([{".includes(bracket) ? 1 : -1;
  }
  return parts;
}

/** Text has no quotes, so a string inside a tuple or a struct is taken for whatever it looks like. */
function valueOf(text: string, depth = 0): unknown {
  if (INTEGER.test(text)) return integerOf(text);
  if (text === "true" || text === "false") return text === "true";
  if (depth === MAX_DEPTH) return text;
  const inner = (part: string): unknown => valueOf(part, depth + 1);
  if (/^\(.*\)$/s.test(text) && text.includes(", "))
    return splitOutsideBrackets(text.slice(1, -1), ", ").map(inner);
  if (/^\[[-\d,]+\]$/.test(text)) return text.slice(1, -1).split(",").map(inner);
  if (!/^\{ \..* \}$/s.test(text)) return text;
  const members = splitOutsideBrackets(text.slice(2, -2), ", ").map((part) => /^\.(\w+) = (.*)$/s.exec(part));
  if (members.includes(null)) return text;
  return Object.fromEntries(members.map((member) => [member?.[1], inner(member?.[2] ?? "")]));
}

/**
 * Joins the parts of a key with bare commas. If its strings hold commas too, those next to a number or a stack
 * are taken to be the ones between parts.
 */
function withBareCommas(key: string, parts: number): string {
  const all = key.split(", ");
  if (all.length <= parts) return all.join(",");
  const outer = splitOutsideBrackets(key, ", ");
  const pieces = outer.length >= parts ? outer : all;
  const isPlain = (piece = ""): number => Number(INTEGER.test(piece) || /^\n|\n$/.test(piece));
  const likelihood = (gap: number): number => isPlain(pieces[gap - 1]) + isPlain(pieces[gap]);
  const gaps = [...pieces.keys()].slice(1).sort((a, b) => likelihood(b) - likelihood(a));
  const between = new Set(gaps.slice(0, parts - 1));
  return pieces.map((piece, gap) => (gap === 0 ? "" : between.has(gap) ? "," : ", ") + piece).join("");
}

function keyOf(bracketed: string, { isPadded, keyParts }: MapUse): string | null {
  if (!bracketed || (isPadded && keyParts === 0)) return null;
  const key = bracketed.slice(1, -1);
  if (isPadded) return key.slice(0, -", 0".length);
  return keyParts > 1 ? withBareCommas(key, keyParts) : key;
}

/**
 * Parses what follows a map's name, such as "[a b]: 5\n". A key is a traced program's text and may imitate
 * anything, so an aggregate's value is read from the end. Gives nothing if the text is no entry.
 */
export function parseEntry(text: string, use: MapUse): MapEntry | undefined {
  const lines = text.split("\n");
  while (lines.at(-1) === "") lines.pop();
  const isDrawn = (line: string): boolean => BUCKET.test(line) || POINT.test(line) || GRAPH_FRAME.test(line);
  const drawing = use.holdsText ? [] : lines.splice(lines.findLastIndex((line) => !isDrawn(line)) + 1);
  const rest = lines.join("\n");
  if (drawing.length > 0 && rest.endsWith(":")) {
    const value = BUCKET.test(drawing[0] ?? "") ? drawing.map(bucketOf) : drawing.flatMap(pointsOf);
    return [keyOf(rest.slice(0, -1), use), value];
  }
  // A stack ends with a newline of its own.
  const whole = text.replace(/\n$/, "");
  const keyEnd = !text.startsWith("[")
    ? 0
    : 1 + (use.holdsText ? whole.indexOf("]: ") : whole.lastIndexOf("]: "));
  const [key, printed] = [keyOf(whole.slice(0, keyEnd), use), whole.slice(keyEnd + 2)];
  const [stats, count, average, total] = STATS.exec(printed.trimEnd()) ?? [];
  if (!whole.startsWith(": ", keyEnd) || (use.mergeable && !stats && !INTEGER.test(printed.trimEnd())))
    return undefined;
  if (use.holdsText) return [key, printed];
  if (stats) return [key, { count: integerOf(count), average: integerOf(average), total: integerOf(total) }];
  return [key, valueOf(printed.startsWith("\n") ? printed : printed.trimEnd())];
}
