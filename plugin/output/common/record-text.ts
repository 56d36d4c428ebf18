// Turns losses, notices and listings into lines of text for people.

import type { Listed, ListedUsdt } from "../../../stream/listings.ts";
import type { LostRecord, NoticeRecord, Origin } from "../../../stream/records.ts";
import type { Engine } from "../../../stream/schema.ts";
import { guessEngine } from "../../../stream/undeclared.ts";
import type { TraceFacts } from "./trace-facts.ts";

const LOSS_CAUSES = {
  kernel:
    "the kernel's buffer was full; narrow the trace or raise its buffer size. What the gadget could not follow or decode counts too",
  agent: "the agent could not keep them",
  gateway: "the gateway could not pass them on",
  probes: "the program counted them itself, but no probe saw them",
};

function kernelLossCause(engine: Engine, hasEvents: boolean): string {
  // A trace that only has summaries sends nothing through the kernel's buffer.
  if (!hasEvents) return "too many distinct keys in one interval, or operations whose end was not seen";
  if (engine === "bpftrace")
    return "the script printed faster than its output was read; print less, or count in a map. Returns that could not be followed count too";
  return engine === "ad-hoc"
    ? "the kernel's buffer was full, or returns could not be followed"
    : LOSS_CAUSES.kernel;
}

export function describeOrigin({ k8s, host }: Origin): string {
  if (k8s?.podName)
    return `${k8s.namespace}/${k8s.podName}${k8s.containerName ? ` [${k8s.containerName}]` : ""}`;
  const node = (k8s ?? host)?.node;
  return node ? `node ${node}` : k8s?.namespace ? `namespace ${k8s.namespace}` : "";
}

export function lostLine(record: LostRecord, { engine, hasEvents = true }: TraceFacts): string {
  const { count, where } = record.data;
  const origin = describeOrigin(record);
  const cause =
    where === "kernel"
      ? kernelLossCause(engine ?? guessEngine(record.gadget), hasEvents)
      : LOSS_CAUSES[where];
  return `lost ${count} event${count === 1 ? "" : "s"}${origin && ` on ${origin}`}: ${cause}`;
}

export function noticeLine(record: NoticeRecord): string {
  const origin = describeOrigin(record);
  return `${origin && `${origin}: `}${record.data.message}`;
}

function declaration(type: string, name: string | null): string {
  return `${type}${type.endsWith("*") ? "" : " "}${name ?? ""}`.trimEnd();
}

function usdtDetails({ arguments: declared, firesOnly, sites }: ListedUsdt): string[] {
  const siteLines = sites.flatMap(({ address, semaphore, arguments: operands }) => [
    `    site ${address}, ${semaphore ? `semaphore ${semaphore}` : "no semaphore"}`,
    ...operands.map(({ size, signed, location, unreadable }, index) => {
      const line = `        arg${index + 1}: ${size} ${signed ? "signed" : "unsigned"} byte${size === 1 ? "" : "s"} at ${location}`;
      return unreadable ? `${line} (unreadable: ${unreadable})` : line;
    }),
  ]);
  return [
    ...(firesOnly ? [`    fires only ${firesOnly}`] : []),
    ...declared.map(({ type, name }, index) => `    arg${index + 1}: ${declaration(type, name)}`),
    ...siteLines,
  ];
}

export function listingLines(listed: Listed, verbose: boolean): string[] {
  switch (listed.kind) {
    case "usdt":
      return [`${listed.file} ${listed.provider}:${listed.name}`, ...(verbose ? usdtDetails(listed) : [])];
    case "probe":
      return [listed.name];
    case "function":
      return [`${listed.file} ${listed.name}${verbose ? ` at ${listed.address}, ${listed.size} bytes` : ""}`];
    case "tracepoint":
      return [
        `${listed.category}:${listed.name}`,
        ...(verbose ? listed.fields.map(({ type, name }) => `    ${declaration(type, name)}`) : []),
      ];
  }
}
