import { formatValue } from "../common/values.ts";
import { isFull } from "../gc/collection.ts";
import { describeHistory, FIGURE_TITLES, figuresOf, spanMsOf } from "../gc/gc-figures.ts";
import type { GcHistory, RuntimeHistory } from "../gc/gc-history.ts";
import { html, type Markup } from "./markup.ts";
import { page, utcTime } from "./page.ts";

const MAX_CHARTED = 40;
const PLOT = { left: 52, top: 8, width: 316, height: 120 };
const BOTTOM = PLOT.top + PLOT.height;

const xOf = (share: number): number => Number((PLOT.left + share * PLOT.width).toFixed(1));
const yOf = (share: number): number => Number((BOTTOM - share * PLOT.height).toFixed(1));
const duration = (ns: number): string => formatValue(Math.round(ns), "nanoseconds");

/** Returns a round number for the top of an axis. It is at least `highest`, and its half is round too. */
function axisTop(highest: number, base = 10): number {
  const unit = base ** Math.floor(Math.log(Math.max(2, highest)) / Math.log(base));
  return ([2, 4, 6, 8, 10].find((step) => step * unit >= highest) ?? 10) * unit;
}

function chart(caption: string, axes: { x: string[]; y(share: number): string }, marks: Markup[]): Markup {
  const grid = [0, 0.5, 1].map(
    (share) =>
      html`<path class="grid" d="M${PLOT.left} ${yOf(share)}h${PLOT.width}"/><text x="${PLOT.left - 5}" y="${yOf(share) + 4}" text-anchor="end">${axes.y(share)}</text>`,
  );
  const last = axes.x.length - 1;
  const ticks = axes.x.map(
    (label, index) =>
      html`<text x="${xOf(index / last)}" y="${BOTTOM + 15}" text-anchor="${index === last ? "end" : index ? "middle" : "start"}">${label}</text>`,
  );
  return html`<figure><figcaption>${caption}</figcaption><svg viewBox="0 0 372 148" role="img" aria-label="${caption}">${grid}${ticks}${marks}</svg></figure>`;
}

function bar(kind: string, place: { x: number; width: number; share: number }, tooltip: string): Markup {
  const height = Math.max(1, BOTTOM - yOf(place.share));
  return html`<rect class="${kind}" x="${place.x}" y="${BOTTOM - height}" width="${place.width}" height="${height}"><title>${tooltip}</title></rect>`;
}

function timeCharts(runtime: RuntimeHistory, history: GcHistory): Markup[] {
  const [moments, spanMs] = [runtime.moments(), spanMsOf(history)];
  const xAt = (timeMs: number): number => xOf((timeMs - history.startMs) / spanMs);
  const x = [0, 0.5, 1].map((share) => utcTime(history.startMs + share * spanMs).slice(11));
  const topNs = axisTop(runtime.total.maxNs);
  const pauses = moments
    .filter((moment) => moment.pauses > 0)
    .map(({ timeMs, longestNs, pauses: count, generation }) => {
      const among = count > 1 ? `, the longest of ${count}` : "";
      const tooltip = `${utcTime(timeMs)}: ${duration(longestNs)}, generation ${formatValue(generation)}${among}`;
      return bar(
        isFull(generation) ? "bar full" : "bar",
        { x: xAt(timeMs), width: 1.5, share: longestNs / topNs },
        tooltip,
      );
    });
  const timeline = chart(
    "Pauses; full collections in red",
    { x, y: (share) => duration(share * topNs) },
    pauses,
  );
  const heaps = moments.flatMap(({ timeMs, heap }) => (heap ? [{ timeMs, ...heap }] : []));
  if (heaps.length === 0) return [timeline];
  const topBytes = axisTop(Math.max(...heaps.flatMap((heap) => [heap.beforeBytes, heap.afterBytes])), 2);
  const lines = (["before", "after"] as const).map((side) => {
    const points = heaps.map((heap) => `${xAt(heap.timeMs)} ${yOf(heap[`${side}Bytes`] / topBytes)}`);
    return html`<path class="${side}" d="M${points.join("L")}h0"/>`;
  });
  return [
    timeline,
    chart(
      "Heap after each collection; before it in grey",
      { x, y: (share) => formatValue(share * topBytes, "bytes") },
      lines,
    ),
  ];
}

/** Draws the pauses by length on a logarithmic axis, with four bars for each power of ten. */
function histogram({ total }: RuntimeHistory): Markup {
  const byBar = Map.groupBy(total.buckets(), ({ longestNs }) =>
    Math.floor(4 * Math.log10(Math.max(1, longestNs))),
  );
  const counts = new Map(
    Array.from(byBar, ([index, own]) => [index, own.reduce((sum, { count }) => sum + count, 0)]),
  );
  const first = Math.floor(Math.min(...counts.keys()) / 4);
  const decades = Math.floor(Math.max(...counts.keys()) / 4) + 1 - first;
  const top = axisTop(Math.max(...counts.values()));
  const bars = Array.from(counts, ([index, count]) =>
    bar(
      "bar count",
      { x: xOf((index / 4 - first) / decades), width: PLOT.width / decades / 4 - 1, share: count / top },
      `${count} from ${duration(10 ** (index / 4))} to ${duration(10 ** ((index + 1) / 4))}`,
    ),
  );
  const x = Array.from({ length: decades + 1 }, (_, index) => duration(10 ** (first + index)));
  return chart("Pauses by length", { x, y: (share) => String(share * top) }, bars);
}

export function gcPage(history: GcHistory, notes: Markup): string {
  const runtimes = history.runtimes();
  if (runtimes.length === 0)
    return page("Garbage collection", html`<p>No collections were seen.</p>${notes}`);
  const rows = runtimes.map((runtime) => {
    const cells = [runtime.name, runtime.language, ...figuresOf(runtime, runtime.total, spanMsOf(history))];
    return html`<tr>${cells.map((cell) => html`<td>${cell}</td>`)}</tr>\n`;
  });
  const sections = runtimes.slice(0, MAX_CHARTED).map(
    (runtime) => html`<h2>${runtime.name} (${runtime.language})</h2>
<div class="charts">${timeCharts(runtime, history)}${runtime.total.count > 0 && histogram(runtime)}</div>\n`,
  );
  return page(
    "Garbage collection",
    html`<p class="note">${describeHistory(history)}, from ${utcTime(history.startMs)} UTC.</p>
<table><thead><tr>${["CONTAINER", "LANG", ...FIGURE_TITLES].map((title) => html`<th>${title}</th>`)}</tr></thead><tbody>${rows}</tbody></table>
${sections}${runtimes.length > MAX_CHARTED && html`<p class="note">Only the ${MAX_CHARTED} that paused most have charts.</p>`}${notes}`,
  );
}
