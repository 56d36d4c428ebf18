// The figures that the `gc` view and the HTML page share.
import { formatValue } from "../common/values.ts";
import type { GcHistory, Period } from "./gc-history.ts";
import type { PauseTally, Sums } from "./pause-tally.ts";

interface Column {
  title: string;
  /** Returns undefined if the figure is unknown. */
  cell(period: Period): string | undefined;
  /** The column is left out unless some row has a figure for it. */
  isOptional?: boolean;
  isText?: boolean;
}

export interface FigureTable {
  columns: Pick<Column, "title" | "isText">[];
  rows: { period: Period; cells: string[] }[];
}

/** The share of the time for which the runtime's most paused process was paused, from 0 to 1. */
export function pausedShare(tally: PauseTally, spanMs: number): number {
  return Math.min(1, tally.worstProcessNs / 1e6 / spanMs);
}

/** Rounds down, so that "100%" and "at least 90%" are never too much. */
export function formatShare(share: number): string {
  return share > 0 && share < 0.01 ? "<1%" : `${Math.floor(100 * share + 1e-9)}%`;
}

const bytes = (amount: number | undefined): string | undefined =>
  amount === undefined ? undefined : formatValue(amount, "bytes");

const quantile = (title: string, share: number): Column => ({
  title,
  cell: ({ tally }) => formatValue(tally.quantileNs(share), "nanoseconds"),
});

const partOfPauses = (title: string, name: keyof Sums): Column => ({
  title,
  cell: ({ tally }) =>
    tally.sums[name] === undefined ? undefined : formatShare(tally.shareOf(tally.sums[name])),
  isOptional: true,
});

function rateOf({ tally, spanMs }: Period): string {
  const rate = (1000 * tally.collections) / spanMs;
  return rate.toFixed(rate < 10 ? 2 : 0);
}

/** Names what accounts for the most pause time: a line of code where that is known, else a cause or a safepoint. */
function mainCause({ tally }: Period): string | undefined {
  const causes = [...tally.causes.ranked(), ...tally.operations.ranked()].sort((a, b) => b.ns - a.ns);
  const main = tally.triggers.ranked()[0] ?? causes[0];
  return main && `${formatShare(tally.shareOf(main.ns))} ${main.key}`;
}

const PAUSE_COLUMNS: Column[] = [
  { title: "LANG", cell: ({ language }) => language },
  { title: "PAUSES", cell: ({ tally }) => String(tally.collections) },
  { title: "GC/S", cell: rateOf },
  { title: "PAUSED", cell: ({ tally, spanMs }) => `${(100 * pausedShare(tally, spanMs)).toFixed(2)}%` },
  quantile("P50", 0.5),
  quantile("P99", 0.99),
  quantile("MAX", 1),
  { title: "HEAP", cell: ({ heap }) => bytes(heap.afterBytes) },
  { title: "LIMIT", cell: ({ heap }) => bytes(heap.maxBytes), isOptional: true },
];

const BREAKDOWN_COLUMNS: Column[] = [
  partOfPauses("THROTTLED", "throttledNs"),
  partOfPauses("RUN-QUEUE", "runQueueNs"),
  partOfPauses("TO-STOP", "timeToSafepointNs"),
  partOfPauses("NOT-GC", "safepointNs"),
  { title: "FAULTS", cell: ({ tally }) => tally.sums.majorFaults?.toString(), isOptional: true },
  { title: "MAIN CAUSE", cell: mainCause, isOptional: true, isText: true },
];

function tableOf(all: Column[], periods: Period[]): FigureTable {
  const columns = all.filter(
    (column) => !column.isOptional || periods.some((period) => column.cell(period) !== undefined),
  );
  const rows = periods.map((period) => ({
    period,
    cells: columns.map((column) => column.cell(period) ?? "-"),
  }));
  return { columns, rows };
}

/** How much each runtime paused, and its heap. */
export function pauseTable(periods: Period[], omittedTitles: string[] = []): FigureTable {
  const columns = PAUSE_COLUMNS.filter(({ title }) => !omittedTitles.includes(title));
  return tableOf(columns, periods);
}

/** Where the pause time went. It has rows only for the runtimes whose events say anything about that. */
export function breakdownTable(periods: Period[]): FigureTable {
  const explained = periods.filter((period) =>
    BREAKDOWN_COLUMNS.some((column) => column.cell(period) !== undefined),
  );
  return tableOf(BREAKDOWN_COLUMNS, explained);
}

export function describeHistory(history: GcHistory): string {
  const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;
  const totals = history.periods().map(({ tally }) => tally);
  const pauses = totals.reduce((sum, { collections }) => sum + collections, 0);
  const safepoints = totals.reduce((sum, { sums }) => sum + (sums.safepoints ?? 0), 0);
  const others = safepoints > 0 ? ` and ${counted(safepoints, "other safepoint")}` : "";
  const lost = history.lost > 0 ? `; ${history.lost} more events were lost` : "";
  return `${counted(pauses, "pause")}${others} in ${(history.spanMs / 1000).toFixed(1)}s${lost}`;
}
