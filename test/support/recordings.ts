// Synthetic recordings, for when a test must know each time and duration.
import { writeFileSync } from "node:fs";
import { frameRecords } from "../../stream/batch.ts";
import { recordedFrame, recordingHeader } from "../../stream/recording.ts";
import { temporaryFolder } from "./programs.ts";

export const HOSTILE = '=1+1<img src=x onerror="document.title=1"></script>\u001b[2J;,"\n';

const word = (name, offset) => ({ name, offset, encoding: { type: "integer", bytes: 8, signed: true } });
const named = (name, offset, labels) => ({
  name,
  offset,
  encoding: { type: "enum", bytes: 1, signed: false, labels },
});
const GC_SCHEMA = {
  gadget: "trace-gc",
  arch: "x64",
  size: 80,
  fields: [
    word("durationNs", 48),
    word("heapBeforeBytes", 56),
    word("heapAfterBytes", 64),
    named("language", 72, ["jvm"]),
    named("kind", 73, ["pause", "cycle"]),
  ],
};

export function saveRecording(frames, endedAtMs) {
  const path = `${temporaryFolder()}/test.rec`;
  writeFileSync(
    path,
    Buffer.concat([
      recordingHeader(),
      ...[...frames, { kind: "end", reason: "completed", timeMs: endedAtMs }].map(recordedFrame),
    ]),
  );
  return path;
}

/** One pause a second for 200 seconds, of 1 ms, 2 ms and so on, with a growing heap; and one long concurrent cycle. */
export function gcFrames(podName) {
  const records = Array.from({ length: 201 }, (_, index) => {
    const record = Buffer.alloc(GC_SCHEMA.size);
    const [second, durationMs] = index < 200 ? [index + 1, index + 1] : [100, 5000];
    for (const [offset, value] of [
      [0, second * 1e9],
      [48, durationMs * 1e6],
      [56, 2 ** 28],
      [64, second * 2 ** 20],
    ])
      record.writeBigUInt64LE(BigInt(value), offset);
    record[73] = Number(index === 200);
    return record;
  });
  return [
    { kind: "schema", node: "n1", schema: GC_SCHEMA },
    {
      kind: "origin",
      node: "n1",
      id: 0,
      origin: { k8s: { node: "n1", namespace: "shop", podName, containerName: "app" } },
    },
    { kind: "batch", node: "n1", clockOffsetNs: "1797760800000000000", records: frameRecords(records) },
  ];
}

/** Two intervals of the same stacks, each given innermost first with its milliseconds. */
export function profileFrames(stacks, gauge = false) {
  const table = {
    titles: ["COMM"],
    sums: [{ name: "cpuNs", title: "CPU", unit: "nanoseconds" }],
    sort: "total",
    gauge,
  };
  const view = {
    gadget: "profile-cpu",
    by: "none",
    cumulative: true,
    top: 1,
    series: [{ label: "Stacks", kind: "counts", expressions: ["comm", "userStack"], table }],
  };
  const rows = stacks.map(([frames, ms]) => [
    ["app", frames.map((name) => `${name} [/bin/app]`)],
    ms,
    [ms * 1e6],
  ]);
  return [1000, 2000].map((endMs) => ({
    kind: "summary",
    node: "",
    summary: { endMs, view, parts: [{ origin: {}, series: 0, rows }], more: false },
  }));
}

/**
 * A fake profile whose intervals last a second each and hold the same stacks. A stack is its whole frames, innermost
 * first, then its milliseconds, and then its pod.
 */
export function stackFrames(stacks, { seconds = 1, gauge = false, unit = "nanoseconds", ...settings } = {}) {
  const table = { titles: ["POD"], sums: [{ name: "cpuNs", title: "CPU", unit }], sort: "total", gauge };
  const series = [{ label: "Stacks", kind: "counts", expressions: ["pod", "userStack"], table }];
  const view = { gadget: "profile-cpu", by: "none", cumulative: false, top: 20, series, ...settings };
  const parts = stacks.map(([frames, ms, podName = "api-0"]) => ({
    origin: { k8s: { node: "n1", namespace: "shop", podName } },
    series: 0,
    rows: [[[podName, frames], ms, [ms * 1e6]]],
  }));
  return Array.from({ length: seconds }, (_, second) => ({
    kind: "summary",
    node: "",
    summary: { endMs: 1000 * (second + 1), view, parts, more: false },
  }));
}
