import { formatValue } from "../common/values.ts";
import { adviceFor } from "../gc/advice.ts";
import { type Collection, isFull } from "../gc/collection.ts";
import {
  breakdownTable,
  describeHistory,
  type FigureTable,
  formatShare,
  pauseTable,
} from "../gc/gc-figures.ts";
import type { GcHistory, Period } from "../gc/gc-history.ts";
import { html, type Markup } from "./markup.ts";
import { page, utcTime } from "./page.ts";

const STYLE = `
.text { text-align: left; overflow-wrap: anywhere }
.safepoint { fill: #9467bd } .throttled { fill: #ffd21f; pointer-events: none }
.limit { stroke: var(--alarm); stroke-dasharray: 4 3 }
.causes { display: inline-table; margin: 8px 32px 0 0; vertical-align: top }
.causes td:first-child, .advice { overflow-wrap: anywhere } .advice li { margin: 6px 0 }
`;
const MAX_CAUSES = 5;
/** A heap's limit is drawn only if it is at most this many times the heap's peak, or it would flatten the chart. */
const MAX_LIMIT_RATIO = 8;
const MAX_CHARTED = 40;
const PLOT = { left: 52, top: 8, width: 316, height: 120 };
const BOTTOM = PLOT.top + PLOT.height;

const xOf = (share: number): number => Number((PLOT.left + share * PLOT.width).toFixed(1));
const yOf = (share: number): number => Number((BOTTOM - share * PLOT.height).toFixed(1));
const duration = (ns: number): string => formatValue(Math.round(ns), "nanoseconds");

/** Returns a round number for the top of an axis. It is at least `highest`, and its half is round too. */
function axisTop(highest: number): number {
  const unit = 10 ** Math.floor(Math.log10(Math.max(2, highest)));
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

interface TimeAxis {
  labels: string[];
  xAt(timeMs: number): number;
}

function timeAxis({ startMs, spanMs }: GcHistory): TimeAxis {
  return {
    labels: [0, 0.5, 1].map((share) => utcTime(startMs + share * spanMs).slice(11)),
    xAt: (timeMs) => xOf((timeMs - startMs) / spanMs),
  };
}

function describePause(pause: Collection): string {
  const { kind, lengthNs, generation, cause, trigger, timeToSafepointNs, throttledNs, runQueueNs } = pause;
  return [
    duration(lengthNs),
    kind === "safepoint" ? "not a collection" : `generation ${formatValue(generation)}`,
    cause,
    trigger,
    timeToSafepointNs && `${duration(timeToSafepointNs)} to safepoint`,
    throttledNs && `${duration(throttledNs)} throttled`,
    runQueueNs && `${duration(runQueueNs)} waiting for a CPU`,
    pause.majorFaults && `${pause.majorFaults} major faults`,
  ]
    .filter(Boolean)
    .join(", ");
}

function timeline(period: Period, axis: TimeAxis): Markup {
  const { maxNs, sums } = period.tally;
  const topNs = axisTop(maxNs);
  const bars = period.moments().flatMap(({ timeMs, longest, pauses }) => {
    if (!longest) return [];
    const { kind, generation, lengthNs, throttledNs } = longest;
    const colour = kind === "safepoint" ? "bar safepoint" : isFull(generation) ? "bar full" : "bar";
    const tooltip = `${utcTime(timeMs)}: ${describePause(longest)}${pauses > 1 ? `, the longest of ${pauses}` : ""}`;
    const place = (ns: number) => ({ x: axis.xAt(timeMs), width: 1.5, share: ns / topNs });
    const whole = bar(colour, place(lengthNs), tooltip);
    return throttledNs ? [whole, bar("throttled", place(Math.min(throttledNs, lengthNs)), "")] : [whole];
  });
  const caption = [
    "Pauses; full collections in red",
    sums.safepoints && "safepoints in purple",
    sums.throttledNs && "throttling in yellow",
  ];
  return chart(
    caption.filter(Boolean).join(", "),
    { x: axis.labels, y: (share) => duration(share * topNs) },
    bars,
  );
}

function heapChart(period: Period, axis: TimeAxis): Markup | false {
  const heaps = period.moments().flatMap(({ timeMs, heap }) => (heap ? [{ timeMs, ...heap }] : []));
  if (heaps.length === 0) return false;
  const { maxBytes } = period.heap;
  const peakBytes = Math.max(...heaps.flatMap((heap) => [heap.beforeBytes, heap.afterBytes]));
  const drawnLimit = maxBytes && maxBytes <= MAX_LIMIT_RATIO * peakBytes ? maxBytes : 0;
  const topBytes = 2 ** Math.ceil(Math.log2(Math.max(2, peakBytes, drawnLimit)));
  const lines = (["before", "after"] as const).map((side) => {
    const points = heaps.map((heap) => `${axis.xAt(heap.timeMs)} ${yOf(heap[`${side}Bytes`] / topBytes)}`);
    return html`<path class="${side}" d="M${points.join("L")}h0"/>`;
  });
  if (drawnLimit)
    lines.push(html`<path class="limit" d="M${PLOT.left} ${yOf(drawnLimit / topBytes)}h${PLOT.width}"/>`);
  return chart(
    `Heap after collections; before in grey${maxBytes ? `; limit ${formatValue(maxBytes, "bytes")}` : ""}`,
    { x: axis.labels, y: (share) => formatValue(share * topBytes, "bytes") },
    lines,
  );
}

/** Draws the pauses by length on a logarithmic axis, with four bars for each power of ten. */
function histogram({ tally }: Period): Markup {
  const byBar = Map.groupBy(tally.buckets(), ({ longestNs }) =>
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
  const x = Array.from({ length: decades + 1 }, (_, index) =>
    duration(10 ** (first + index)).replace(/\.0+/, ""),
  );
  return chart("Pauses by length", { x, y: (share) => String(share * top) }, bars);
}

function figureTable({ columns, rows }: FigureTable): Markup {
  const classOf = (index: number): Markup => html`${columns[index]?.isText === true && html` class="text"`}`;
  const titles = columns.map(({ title }, index) => html`<th${classOf(index)}>${title}</th>`);
  const lines = rows.map(
    ({ period, cells }) =>
      html`<tr><td>${period.name}</td>${cells.map((cell, index) => html`<td${classOf(index)}>${cell}</td>`)}</tr>\n`,
  );
  return html`<table><thead><tr><th>CONTAINER</th>${titles}</tr></thead><tbody>${lines}</tbody></table>`;
}

function breakdown(periods: Period[]): Markup | false {
  const table = breakdownTable(periods);
  if (table.rows.length === 0) return false;
  return html`<h2>Where the pause time went</h2>
<p class="note">Shares of pause time, which can overlap. THROTTLED: held by a CPU limit. RUN-QUEUE: waiting for a CPU otherwise.
TO-STOP: stopping the threads. NOT-GC: safepoints that are not collections. FAULTS counts major page faults.</p>
${figureTable(table)}\n`;
}

/** Lists the causes, the triggering lines and the other safepoints that took the most pause time. */
function causeTables({ tally }: Period): Markup[] {
  const lists = { CAUSE: tally.causes, "SET OFF AT": tally.triggers, "OTHER SAFEPOINT": tally.operations };
  return Object.entries(lists).flatMap(([title, totals]) => {
    const rows = totals
      .ranked()
      .slice(0, MAX_CAUSES)
      .map(
        ({ key, count, ns }) =>
          html`<tr><td>${key}</td><td>${count}</td><td>${duration(ns)}</td><td>${formatShare(tally.shareOf(ns))}</td></tr>`,
      );
    if (rows.length === 0) return [];
    return html`<table class="causes"><thead><tr><th>${title}</th><th>COUNT</th><th>TIME</th><th>SHARE</th></tr></thead><tbody>${rows}</tbody></table>`;
  });
}

function advice(periods: Period[]): Markup | false {
  const items = periods.flatMap((period) =>
    adviceFor(period).map(
      ({ observed, remedy }) => html`<li><b>${period.name}</b>: ${observed} ${remedy}</li>\n`,
    ),
  );
  return items.length > 0 && html`<h2 id="advice">Advice</h2><ul class="advice">${items}</ul>`;
}

export function gcPage(history: GcHistory, notes: Markup): string {
  const periods = history.periods();
  if (periods.length === 0) return page("Garbage collection", html`<p>No collections were seen.</p>${notes}`);
  const [axis, ending] = [timeAxis(history), advice(periods)];
  const sections = periods.slice(0, MAX_CHARTED).map(
    (period) => html`<h2>${period.name} (${period.language})</h2>
<div class="charts">${timeline(period, axis)}${heapChart(period, axis)}${period.tally.count > 0 && histogram(period)}</div>${causeTables(period)}\n`,
  );
  return page(
    "Garbage collection",
    html`<p class="note">${describeHistory(history)}, from ${utcTime(history.startMs)} UTC.${ending && html` The page ends with <a href="#advice">advice</a>.`}</p>
${figureTable(pauseTable(periods))}
${breakdown(periods)}${sections}${periods.length > MAX_CHARTED && html`<p class="note">Only the ${MAX_CHARTED} that paused most have charts.</p>`}${notes}${ending}`,
    { style: STYLE },
  );
}
