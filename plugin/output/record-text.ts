// Records other than events, as a person reads them.
import type { Listed, ListedUsdt } from "../../stream/listings.ts";
import type { LostRecord, NoticeRecord, Origin, SummaryRecord } from "../../stream/records.ts";
import { formatClock, formatValue } from "./values.ts";

const BAR_WIDTH = 40;

const LOSS_CAUSES = {
  kernel: "the kernel's buffer was full; narrow the trace or raise its buffer size",
  agent: "the agent could not keep them",
  gateway: "the gateway could not pass them on",
};
const KERNEL_LOSS_CAUSES: Record<string, string> = {
  argdist: "too many distinct keys in one interval, or too many calls under way",
  trace: "the kernel's buffer was full, or too many calls were under way",
};

export function describeOrigin({ k8s, host }: Origin): string {
  if (k8s?.podName)
    return `${k8s.namespace}/${k8s.podName}${k8s.containerName ? ` [${k8s.containerName}]` : ""}`;
  const node = (k8s ?? host)?.node;
  return node ? `node ${node}` : k8s?.namespace ? `namespace ${k8s.namespace}` : "";
}

export function lostLine(record: LostRecord): string {
  const { count, where } = record.data;
  const origin = describeOrigin(record);
  const cause = (where === "kernel" && KERNEL_LOSS_CAUSES[record.gadget]) || LOSS_CAUSES[where];
  return `lost ${count} event${count === 1 ? "" : "s"}${origin && ` on ${origin}`}: ${cause}`;
}

export function noticeLine(record: NoticeRecord): string {
  const origin = describeOrigin(record);
  return `${origin && `${origin}: `}${record.data.message}`;
}

function histogramLines({
  buckets,
  unreadable,
}: Extract<SummaryRecord["data"], { buckets: unknown }>): string[] {
  const largest = Math.max(1, ...buckets.map(({ count }) => count));
  const width = Math.max(10, ...buckets.map(({ max }) => String(max).length));
  const row = (range: string, count: string, bar: string): string =>
    `${range.padEnd(2 * width + 4)} : ${count.padEnd(9)} ${bar}`.trimEnd();
  const rows = buckets.map(({ min, max, count }) => {
    const range = max === -1 ? "negative".padStart(width) : `${String(min).padStart(width)} -> ${max}`;
    return row(
      range,
      String(count),
      `|${"*".repeat(Math.round((BAR_WIDTH * count) / largest)).padEnd(BAR_WIDTH)}|`,
    );
  });
  return [
    row("value".padStart(width), "count", "distribution"),
    ...rows,
    ...(unreadable ? [row("unreadable".padStart(width), String(unreadable), "")] : []),
  ];
}

function countLines({
  rows,
  expressions,
  omittedRows,
}: Extract<SummaryRecord["data"], { rows: unknown }>): string[] {
  const row = (count: string, event: string): string => `    ${count.padEnd(10)} ${event}`;
  const describe = (key: unknown[]): string =>
    key.map((value, index) => `${expressions[index]} = ${formatValue(value)}`).join(", ") || "total calls";
  // As in bcc, the most frequent comes last, where the eye is.
  const lines = rows.toReversed().map(({ key, count }) => row(String(count), describe(key)));
  return [
    row("COUNT", "EVENT"),
    ...(omittedRows ? [row("…", `${omittedRows} less frequent`)] : []),
    ...lines,
  ];
}

export function summaryLines(record: SummaryRecord, previous: SummaryRecord | undefined): string[] {
  const { time, data } = record;
  const origin = describeOrigin(record);
  return [
    ...(time === previous?.time ? [] : [`[${formatClock(time).slice(0, 8)}]`]),
    `${origin && `${origin}: `}${data.label}`,
    ...("rows" in data ? countLines(data) : histogramLines(data)),
  ];
}

function declaration(type: string, name: string | null): string {
  return `${type}${type.endsWith("*") ? "" : " "}${name ?? ""}`.trimEnd();
}

function usdtDetails({ arguments: declared, sites }: ListedUsdt): string[] {
  const siteLines = sites.flatMap(({ address, semaphore, arguments: operands }) => [
    `    site ${address}, ${semaphore ? `semaphore ${semaphore}` : "no semaphore"}`,
    ...operands.map(({ size, signed, location, unreadable }, index) => {
      const line = `        arg${index + 1}: ${size} ${signed ? "signed" : "unsigned"} byte${size === 1 ? "" : "s"} at ${location}`;
      return unreadable ? `${line} (unreadable: ${unreadable})` : line;
    }),
  ]);
  return [
    ...declared.map(({ type, name }, index) => `    arg${index + 1}: ${declaration(type, name)}`),
    ...siteLines,
  ];
}

export function listingLines(listed: Listed, verbose: boolean): string[] {
  switch (listed.kind) {
    case "usdt":
      return [`${listed.file} ${listed.provider}:${listed.name}`, ...(verbose ? usdtDetails(listed) : [])];
    case "function":
      return [`${listed.file} ${listed.name}${verbose ? ` at ${listed.address}, ${listed.size} bytes` : ""}`];
    case "tracepoint":
      return [
        `${listed.category}:${listed.name}`,
        ...(verbose ? listed.fields.map(({ type, name }) => `    ${declaration(type, name)}`) : []),
      ];
  }
}
