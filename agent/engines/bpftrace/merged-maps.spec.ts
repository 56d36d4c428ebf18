import { expect, it } from "vitest";
import { MapMerger } from "../../../stream/map-merger.ts";
import { parseMessage } from "./messages.ts";

/** Each print is a node, a time, and a line as bpftrace writes it. */
function merged(aggregate, prints, mergeable = true) {
  const merger = new MapMerger();
  for (const [node, timeMs, type, content] of prints) {
    const { name, entries } = parseMessage(`{"type": "${type}", "data": {"@": ${content}}}`);
    merger.add(node, { name, entries, aggregate, mergeable, timeMs, final: false, more: false });
  }
  return merger.take().map(({ data }) => data);
}

it("adds up counts exactly, also where one node repeats a key", () => {
  const [{ rows, nodes }] = merged("count", [
    ["n1", 0, "map", '{"a": 9007199254740993, "7": 1, "7": 2}'],
    ["n2", 500, "map", '{"a": 2}'],
  ]);
  expect([nodes, rows]).toEqual([
    ["n1", "n2"],
    [
      { key: ["a"], count: "9007199254740995" },
      { key: ["7"], count: 3 },
    ],
  ]);
});

it("keeps successive prints apart", () => {
  const prints = [
    ["n1", 0, 1],
    ["n2", 300, 2],
    ["n1", 1000, 10],
    ["n2", 1300, 20],
    ["n1", 2000, 100],
    ["n2", 9000, 200],
  ];
  const results = merged(
    "sum",
    prints.map(([node, timeMs, value]) => [node, timeMs, "map", value]),
  );
  expect(results.map(({ rows, nodes }) => `${rows[0].count} ${nodes}`)).toEqual([
    "3 n1,n2",
    "30 n1,n2",
    "100 n1",
    "200 n2",
  ]);
});

it("takes the least, the greatest and the true average, and leaves plain values by node", () => {
  const both = (type, a, b) => [
    ["n1", 0, type, a],
    ["n2", 0, type, b],
  ];
  expect(["min", "max"].map((aggregate) => merged(aggregate, both("map", -3, 5))[0].rows[0].count)).toEqual([
    -3, 5,
  ]);
  const stats = both(
    "stats",
    '{"count": 1, "average": 100, "total": 100}',
    '{"count": 9, "average": 0, "total": 0}',
  );
  expect(merged("stats", stats)[0].rows).toEqual([{ key: [], count: 10, sums: { average: 10, total: 100 } }]);
  expect(
    merged("value", both("map", '"x"', 5), false).map(({ rows }) => rows[0].value ?? rows[0].count),
  ).toEqual(["x", 5]);
});

it("fills the gap between two nodes' histograms", () => {
  const [{ buckets }] = merged("hist", [
    ["n1", 0, "hist", '[{"max": -1, "count": 1}]'],
    ["n2", 0, "hist", '[{"min": 4, "max": 7, "count": 2}]'],
  ]);
  expect(buckets.map(({ min, max, count }) => `${min}..${max} ${count}`)).toEqual([
    "null..-1 1",
    "0..0 0",
    "1..1 0",
    "2..3 0",
    "4..7 2",
  ]);
});
