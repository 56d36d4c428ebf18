// Lays out tables whose rows are functions.
import type { Presentation } from "../../../stream/schema.ts";
import { shorten, widthOf } from "../../terminal/text-width.ts";
import { shortName } from "../common/short-names.ts";
import { formatAmount, formatPercent } from "../common/values.ts";
import { baseName, type ProfiledFunction } from "../profile/frame-reader.ts";
import type { FunctionTally } from "../profile/function-tally.ts";

const GAP = "  ";
/** Names are padded only up to this, so that one long name does not push every file far to the right. */
const MAX_PADDED_NAME = 72;
const MIN_NAME = 20;
const MIN_FILE = 12;
const RUNTIME_LEAVES = 3;

export function fitName(name: string, width: number): string {
  return shorten(shortName(name, width), Math.max(2, width));
}

/** Keeps the end of a path, in whole folders. */
function fitFile(file: string, width: number): string {
  if (widthOf(file) <= width) return file;
  const folder = file.indexOf("/", file.length - width + 1);
  return shorten(folder < 0 ? baseName(file) : `…${file.slice(folder)}`, width);
}

export interface FunctionRow {
  figures: string[];
  function: ProfiledFunction;
}

/** In a narrow terminal the language goes first, since the file mostly shows it, and then folders, and then the file. */
export function functionTable(titles: string[], rows: FunctionRow[], width: number): string[] {
  const widest = (cells: string[]): number => cells.reduce((most, cell) => Math.max(most, widthOf(cell)), 0);
  const all = [
    { figures: titles, name: "FUNCTION", language: "LANGUAGE", file: "FILE" },
    ...rows.map(({ figures, function: own }) => ({ figures, ...own, file: own.file || "-" })),
  ];
  const figureWidths = titles.map((_, column) => widest(all.map(({ figures }) => figures[column] ?? "")));
  const wantedName = Math.min(MAX_PADDED_NAME, widest(all.map(({ name }) => name)));
  const wantedFile = widest(all.map(({ file }) => baseName(file)));
  const wantedLanguage = widest(all.map(({ language }) => language)) + GAP.length;
  let room = figureWidths.reduce((left, used) => left - used - GAP.length, width);
  const hasLanguage = room >= wantedName + wantedLanguage + GAP.length + wantedFile;
  room -= hasLanguage ? wantedLanguage : 0;
  const hasFile = room >= Math.min(MIN_NAME, wantedName) + GAP.length + Math.min(MIN_FILE, wantedFile);
  const leastFile = Math.min(wantedFile, Math.max(MIN_FILE, Math.floor(room / 3)));
  const nameRoom = hasFile ? room - GAP.length - leastFile : room;
  const names = all.map(({ name }) =>
    fitName(name, Number.isFinite(width) ? Math.min(nameRoom, wantedName) : width),
  );
  const nameWidth = Math.min(wantedName, widest(names));
  const pad = (cell: string, to: number): string => cell + " ".repeat(Math.max(0, to - widthOf(cell)));
  return all.map(({ figures, language, file }, row) =>
    [
      ...figures.map((figure, column) => figure.padStart(figureWidths[column] ?? 0)),
      pad(names[row] ?? "", nameWidth),
      ...(hasLanguage ? [pad(language, wantedLanguage - GAP.length)] : []),
      ...(hasFile ? [fitFile(file, room - GAP.length - nameWidth)] : []),
    ]
      .join(GAP)
      .trimEnd(),
  );
}

/** Names the runtime's functions that the rows' own figures include, since the cause may be one, such as a collector. */
function runtimeLines(tally: FunctionTally, width: number): string[] {
  const parts = tally
    .runtimeLeaves()
    .slice(0, RUNTIME_LEAVES)
    .filter(({ own }) => own >= tally.weight / 100)
    .map(({ own, function: { name, file } }) => {
      const what = name === "(unnamed)" ? `unnamed in ${baseName(file)}` : fitName(name, 40);
      return `${formatPercent(own, tally.weight)} ${what}`;
    });
  const lines = parts.map((_, last) => `OWN includes runtime code: ${parts.slice(0, last + 1).join(", ")}`);
  return lines.filter((line, index) => index === 0 || widthOf(line) <= width).slice(-1);
}

export function hottestLines(
  tally: FunctionTally,
  { count, unit, width }: { count: number; unit: Presentation["unit"]; width: number },
): string[] {
  if (tally.weight === 0) return [];
  const figuresOf = (weight: number): string[] => [
    formatAmount(weight, unit),
    formatPercent(weight, tally.weight),
  ];
  const rows = tally
    .hottest(count)
    .map((it) => ({ figures: [...figuresOf(it.own), ...figuresOf(it.total)], function: it.function }));
  return [...functionTable(["OWN", "OWN%", "TOTAL", "TOTAL%"], rows, width), ...runtimeLines(tally, width)];
}
