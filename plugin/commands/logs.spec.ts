// These tests run the built plugin against a fake gateway, which reads two real logs of nodes.
import { expect, it } from "vitest";
import { LogReader } from "../../agent/trace/log-reader.ts";
import { TraceLog } from "../../agent/trace/trace-log.ts";
import { encodeFrame } from "../../stream/frames.ts";
import { fakeCluster, numbersBatch, numbersSchema } from "../../test/support/fake-cluster.ts";
import { eventually, start, succeed } from "../../test/support/programs.ts";
import { profileFrames } from "../../test/support/recordings.ts";
import { readReplayFlags } from "../request/replay-flags.ts";

const BASE_MS = Date.parse("2026-01-01T00:00:00Z");

async function twoNodes() {
  const logs = [new TraceLog("n1"), new TraceLog("n2")];
  const sockets = [];
  const command = await fakeCluster({
    stream(socket, request) {
      const send = (frame) => ["live", "end"].includes(frame.kind) || socket.send(encodeFrame(frame));
      const readers = logs.map((log) => new LogReader(log, request, { send, isFull: () => false }));
      socket.on("close", () => readers.map((reader) => reader.close()));
      socket.send(encodeFrame({ kind: "live" }));
      if (!request.follow) socket.send(encodeFrame({ kind: "end", reason: "replayed" }));
      sockets.push(socket);
    },
  });
  const add = (node, numbers, schema) => logs[node].appendBatch(numbersBatch(numbers, BASE_MS, schema));
  return { logs, sockets, add, command: (...flags) => command("logs", "t", ...flags) };
}

const numbersOf = ({ events }) => events.map(({ data }) => data.number);

it.each([
  ["--tail 3", [4, 5, 6]],
  ["--tail=-1", [1, 2, 3, 4, 5, 6]],
  ["--since-time 2026-01-01T02:00:00.003+02:00 --tail 9", [3, 4, 5, 6]],
])("%s cuts the events of all nodes together", async (flags, expected) => {
  const { add, command } = await twoNodes();
  add(0, [1, 2, 4, 6]);
  add(1, [3, 5]);
  expect(numbersOf(await succeed(command("-o", "json", ...flags.split(" "))))).toEqual(expected);
});

it("follows after the tail, and misses nothing when the connection breaks", async () => {
  const { add, command, sockets } = await twoNodes();
  add(0, [1, 2]);
  const follower = start(command("-o", "json", "-f", "--tail", "1"));
  await follower.until(/"number":2/);
  sockets[0].terminate();
  // This node has sent nothing so far, so the plugin has no cursor for it.
  for (const number of [3, 4, 5]) add(1, [number]);
  await eventually(() => expect(numbersOf(follower)).toEqual([2, 3, 4, 5]));
});

it("shows each event of the tail under its own gadget's columns", async () => {
  const { add, command } = await twoNodes();
  add(0, [11, 12]);
  add(0, [13], numbersSchema("renamed"));
  const { lines } = await succeed(command("--tail", "2"));
  expect(lines.map((line) => line.split(" ").at(-1))).toEqual(["NUMBER", "12", "RENAMED", "13"]);
});

it("counts an interval as one result, and keeps a cumulative table's totals", async () => {
  const { logs, command } = await twoNodes();
  for (const log of logs)
    for (const { summary } of profileFrames([[["main"], 5]])) log.appendSummary(summary);
  const { summaries } = await succeed(command("-o", "json", "--tail", "1"));
  expect(summaries).toMatchObject([
    { time: "1970-01-01T00:00:02.000000000Z", data: { rows: [{ count: 20 }] } },
  ]);
});

it.each([
  ["2024-08-30T06:00:00Z", "2024-08-30T06:00:00.000000000Z"],
  ["2024-02-29T23:30:00,1234567891-01:00", "2024-03-01T00:30:00.123456789Z"],
  ["0001-01-01T00:00:00Z", "1970-01-01T00:00:00.000000000Z"],
])("reads --since-time %s", (sinceTime, expected) => {
  expect(readReplayFlags({ sinceTime }).sinceTime).toBe(expected);
});

it.each([
  [{ sinceTime: "2024-08-30" }, /not an RFC 3339 time/],
  [{ sinceTime: "2024-08-30T06:00:00" }, /not an RFC 3339 time/],
  [{ sinceTime: "2023-02-29T06:00:00Z" }, /not an RFC 3339 time/],
  [{ sinceTime: "2024-08-30T24:00:00Z" }, /not an RFC 3339 time/],
  [{ sinceTime: "2024-08-30T06:00:00Z", since: "5m" }, /not both/],
  [{ tail: "-2" }, /not a count/],
  [{ tail: "1.5" }, /not a count/],
  [{ tail: "" }, /not a count/],
])("refuses %j, as kubectl does", (flags, message) => {
  expect(() => readReplayFlags(flags)).toThrow(message);
});
