import { readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { TRACEGADGET } from "../../test/support/paths.ts";
import { run, succeed } from "../../test/support/programs.ts";
import { gcFrames, saveRecording, stackFrames } from "../../test/support/recordings.ts";

const stacksOf = (root, times) =>
  Object.entries(times).map(([name, ms]) => [
    [`${name} [${root}/cart.py:${ms}]`, `main [${root}/main.py:1]`],
    ms,
    `pod${root}`,
  ]);
const BEFORE = stacksOf("/v1", { price: 200, tax: 100, report: 50 });
const AFTER = stacksOf("/v2", { price: 600, tax: 100, audit: 25 });
const diff = (before, after, ...flags) => [TRACEGADGET, "replay", before, "--diff", after, ...flags];
const documentOf = async (before, after) => (await succeed(diff(before, after, "-o", "json"))).records[0];
const record = (stacks, settings) => saveRecording(stackFrames(stacks, settings));
const remark = (type, timeMs, data) => ({
  kind: "record",
  node: "",
  record: { type, time: new Date(timeMs).toISOString(), gadget: "profile-cpu", data },
});

it("lists functions by their change for each second, whatever their pods, paths and lines", async () => {
  const [before, after] = [
    record(BEFORE, { seconds: 3, top: 1 }),
    record(AFTER, { seconds: 9, cumulative: true }),
  ];
  const { lines } = await succeed(diff(before, after));
  expect(lines.slice(1, 3)).toEqual([
    `Before: ${before}, with 1.05s in 3.00s`,
    `After:  ${after}, with 6.53s in 9.00s`,
  ]);
  expect(lines.slice(7, 15).map((line) => line.trim().replace(/ +/g, " "))).toEqual([
    "BEFORE SHARE AFTER SHARE CHANGE RELATIVE FUNCTION LANGUAGE FILE",
    "200ms/s 57.1% 600ms/s 82.8% +400ms/s +200% price python /v2/cart.py",
    "50.0ms/s 14.3% 0 0% -50.0ms/s gone report python /v1/cart.py",
    "0 0% 25.0ms/s 3.4% +25.0ms/s new audit python /v2/cart.py",
    "",
    "Total, with callees:",
    "BEFORE SHARE AFTER SHARE CHANGE RELATIVE FUNCTION LANGUAGE FILE",
    "200ms/s 57.1% 600ms/s 82.8% +400ms/s +200% price python /v2/cart.py",
  ]);
  expect((await documentOf(before, after)).functions[0]).toEqual({
    name: "price",
    file: "/v2/cart.py",
    language: "python",
    before: { own: 600e6, total: 600e6 },
    after: { own: 5400e6, total: 5400e6 },
    change: { own: 400e6, total: 400e6 },
    relativeChange: { own: 2, total: 2 },
  });
});

it("measures a recording from when it was ready until it was stopped, and passes on its losses", async () => {
  const ready = remark("notice", 250, { reason: "Ready", message: "tracing" });
  const lost = remark("lost", 500, { count: 7, where: "agent" });
  const stopped = saveRecording([ready, lost, ...stackFrames(BEFORE, { seconds: 4 })], 3500);
  const single = saveRecording([ready, ...stackFrames(AFTER)], 99_000);
  expect(await documentOf(stopped, single)).toMatchObject({
    before: { seconds: 3.25, notes: [expect.stringContaining("lost 7 events")] },
    after: { seconds: 0.75 },
  });
  expect(await documentOf(stopped, record(AFTER))).toMatchObject({
    perSecond: false,
    after: { seconds: null },
  });
});

it("compares the last intervals of a gauge", async () => {
  const gauge = { gauge: true, unit: "bytes" };
  const grown = [...stackFrames(BEFORE, gauge), stackFrames(AFTER, { ...gauge, seconds: 2 })[1]];
  expect(await documentOf(record(BEFORE, { ...gauge, seconds: 5 }), saveRecording(grown))).toMatchObject({
    unit: "bytes",
    perSecond: false,
    before: { total: 350e6 },
    after: { total: 725e6 },
  });
});

it("finds no change between a released recording and itself", async () => {
  const path = "test/recordings/version-1/profile.rec";
  const { stdout } = await succeed(diff(path, "-"), { input: readFileSync(path) });
  expect(stdout.match(/no function has changed/g)).toHaveLength(2);
});

it("completes a file after --diff, and then only the formats that it can write", async () => {
  const complete = async (...words) =>
    (await succeed([TRACEGADGET, "__complete", "replay", "a", "--diff", ...words])).lines;
  expect([await complete(""), await complete("b", "-o", "")]).toEqual([
    [":0"],
    ["table", "wide", "json", "yaml", "html", ":4"],
  ]);
});

function truncated() {
  const path = record(AFTER, { seconds: 3 });
  writeFileSync(path, readFileSync(path).subarray(0, -100));
  return [path];
}

it.each([
  ["a missing file", () => ["/absent"], /\/absent: ENOENT.*check the path/],
  ["a file of another kind", () => ["package.json"], /package.json: it is not a recording; make one/],
  ["a truncated recording", truncated, /was cut short.*record it again/],
  [
    "a recording of events",
    () => [saveRecording(gcFrames("a"))],
    /of trace-gc, has no totals by stack; --diff needs/,
  ],
  ["an idle profile", () => [record([])], /no stacks were seen in .*record again/],
  [
    "another gadget",
    () => [record(AFTER, { gadget: "profile-offcpu" })],
    /of profile-cpu, and .* of profile-offcpu; /,
  ],
  ["another unit", () => [record(AFTER, { unit: "bytes" })], /measure different things/],
  ["another format", () => ["/absent", "-o", "pprof"], /cannot write -o pprof; choose one of table/],
  ["a filter", () => ["/absent", "--filter", "true"], /--filter applies to events/],
])("refuses %s", async (_, rest, message) => {
  const { code, stdout, stderr } = await run(diff(record(BEFORE), ...rest()));
  expect([code, stdout, stderr]).toEqual([2, "", expect.stringMatching(message)]);
});
