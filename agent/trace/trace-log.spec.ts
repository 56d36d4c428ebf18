// Whatever goes into a log, a reader that refuses large frames gets all of it, or is told how much it lacks.
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { podInfo } from "../../kube/pod-info.ts";
import { forEachRecord, frameRecords } from "../../stream/batch.ts";
import { encodeFrame, MAX_FRAME_BYTES } from "../../stream/frames.ts";
import { notice } from "../../stream/records.ts";
import { holds } from "../../test/support/properties.ts";
import { LogReader } from "./log-reader.ts";
import { TraceLog } from "./trace-log.ts";

const MIB = 1024 * 1024;

function readAfter(append) {
  const log = new TraceLog("n".repeat(253), 1024 * MIB);
  const frames = [];
  new LogReader(log, { follow: true, cursors: {} }, { send: (it) => frames.push(it), isFull: () => false });
  append(log);
  expect(Math.max(...frames.map((frame) => encodeFrame(frame).length))).toBeLessThanOrEqual(MAX_FRAME_BYTES);
  const ofKind = (wanted) => frames.filter(({ kind }) => kind === wanted);
  const records = ofKind("record").map(({ record }) => record);
  const lost = records.reduce((sum, { type, data }) => sum + (type === "lost" ? data.count : 0), 0);
  expect([log.lost, log.end.weight]).toEqual([lost, log.events + lost]);
  return { ofKind, records, lost };
}

/** Texts by the bytes that JSON takes for them: six for a control character, and three for a euro sign. */
const texts = fc
  .array(
    fc.tuple(fc.constantFrom(["a", 1], ["€", 3], ["\x01", 6]), fc.constantFrom(0.001, 0.3, 0.9, 3.9, 4.1)),
    { minLength: 1, maxLength: 7 },
  )
  .map((all) =>
    all.map(([[letter, bytes], mib]) => ({ text: letter.repeat((mib * MIB) / bytes), fits: mib < 4 })),
  );

const numbered = (all, fits) => all.flatMap((it, number) => (it.fits === fits ? [number] : []));
const onlyLastEnds = (pieces) => pieces.map((_, index) => index + 1 < pieces.length);

it("splits a summary between rows, and counts a row that is too large as lost", () => {
  const property = fc.property(texts, (all) => {
    const parts = all.map(({ text }, number) => ({ origin: {}, series: 0, rows: [[[text], 2 ** number]] }));
    const { ofKind, lost } = readAfter((log) =>
      log.appendSummary({ endMs: 1, view: {}, parts, more: false }),
    );
    const pieces = ofKind("summary").map(({ summary }) => summary);
    const counts = pieces.flatMap((piece) =>
      piece.parts.flatMap(({ rows }) => rows.map(([, count]) => count)),
    );
    expect(counts.map(Math.log2)).toEqual(numbered(all, true));
    expect(lost).toBe(numbered(all, false).reduce((sum, number) => sum + 2 ** number, 0));
    expect(pieces.map(({ more }) => more)).toEqual(onlyLastEnds(pieces));
    expect(pieces).not.toEqual([]);
  });
  return holds(property, 10);
});

it("does the same for a script's map", () => {
  const property = fc.property(texts, (all) => {
    const entries = all.map(({ text }, number) => [text, number]);
    const { ofKind, lost } = readAfter((log) => log.appendMap({ name: "@", entries, more: false }));
    const pieces = ofKind("map").map(({ print }) => print);
    expect(pieces.flatMap((piece) => piece.entries.map(([, number]) => number))).toEqual(numbered(all, true));
    expect(lost).toBe(numbered(all, false).length);
    expect(pieces.map(({ more }) => more)).toEqual(onlyLastEnds(pieces));
  });
  return holds(property, 10);
});

it("splits a summary whose size lies in its containers' names", () => {
  const origin = {
    k8s: { podName: "p".repeat(253), owner: { name: "\x01".repeat(253) } },
    runtime: { image: "\x01".repeat(512) },
  };
  const parts = Array.from({ length: 2000 }, () => ({ origin, series: 0, rows: [[[], 1]] }));
  const { ofKind, lost } = readAfter((log) => log.appendSummary({ endMs: 1, view: {}, parts, more: false }));
  expect([ofKind("summary").flatMap(({ summary }) => summary.parts).length, lost]).toEqual([2000, 0]);
});

const batchOf = (sizes, schema = {}) => ({
  kind: "batch",
  schema,
  origins: new Map(),
  clockOffsetNs: 0n,
  count: sizes.length,
  records: frameRecords(sizes.map((size) => Buffer.alloc(size))),
});

it("splits a batch between records", () => {
  const small = Array(100).fill(65_000);
  const { ofKind, lost } = readAfter((log) => log.appendBatch(batchOf([...small, 5 * MIB, 3 * MIB, 48])));
  const sizes = [];
  for (const { records } of ofKind("batch")) forEachRecord(records, (_, length) => sizes.push(length));
  expect([sizes, lost]).toEqual([[...small, 3 * MIB, 48], 1]);
});

it("cuts a notice, counts a listing or a schema's events as lost, and says why once", () => {
  const huge = "x".repeat(5 * MIB);
  const { records, lost } = readAfter((log) => {
    log.appendNotice(notice("g", {}, "Warning", huge));
    log.appendListing({ type: "listing", data: { kind: "probe", name: huge } });
    log.appendBatch(batchOf([48, 48], { gadget: huge }));
  });
  expect(records.map(({ type, data }) => data.reason ?? type)).toEqual([
    "Warning",
    "TooLarge",
    "lost",
    "lost",
  ]);
  expect([records[0].data.message.slice(-2), lost]).toEqual(["x…", 3]);
});

it("is given no long string by a pod", () => {
  const long = "😀".repeat(MIB / 4);
  const { owner, containers } = podInfo({
    metadata: { ownerReferences: [{ controller: true, kind: long, name: `a${long}` }] },
    spec: { containers: [{ name: "app", image: long }] },
    status: { containerStatuses: [{ name: "app", containerID: "containerd://1" }] },
  });
  expect([owner.kind, owner.name, containers[0].image]).toEqual([
    `${"😀".repeat(126)}…`,
    `a${"😀".repeat(125)}…`,
    `${"😀".repeat(255)}…`,
  ]);
});
