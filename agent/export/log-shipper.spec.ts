// The destination is a fake, to inject faults.
import { expect, it } from "vitest";
import { TraceError } from "../../base/error.ts";
import { frameRecords } from "../../stream/batch.ts";
import { eventually } from "../../test/support/programs.ts";
import { TraceLog } from "../trace/trace-log.ts";
import { LogShipper } from "./log-shipper.ts";

const schema = { gadget: "g", arch: "x64", size: 48, fields: [] };

function shipping(answer, limitBytes) {
  const log = new TraceLog("n1", limitBytes);
  const received = [];
  const prepare = (records) => async () => {
    await answer();
    received.push(...records);
    return 0;
  };
  const append = (count) =>
    log.appendBatch({
      kind: "batch",
      schema,
      origins: new Map([[0, {}]]),
      clockOffsetNs: 0n,
      count,
      records: frameRecords(Array(count).fill(Buffer.alloc(48))),
    });
  const tally = () => ({
    events: received.filter(({ type }) => type === "event").length,
    lost: received.reduce((sum, { type, data }) => sum + (type === "lost" ? data.count : 0), 0),
  });
  return { shipper: new LogShipper(log, { prepare }, (work) => work()), append, tally };
}

it("holds little for a stalled destination, and counts what the log evicts meanwhile", async () => {
  const stall = Promise.withResolvers();
  const { shipper, append, tally } = shipping(() => stall.promise, 100_000);
  for (let batch = 0; batch < 100; batch++) append(500);
  stall.resolve();
  await shipper.stop();
  expect(shipper.dropped).toBeGreaterThan(45_000);
  expect(tally()).toEqual({ events: 50_000 - shipper.dropped, lost: shipper.dropped });
});

it("tries again after a passing fault, drops after a refusal, and then tells the destination", async () => {
  const faults = [new TraceError("unavailable", "busy"), undefined, new TraceError("failed", "HTTP 400")];
  const { shipper, append, tally } = shipping(() => {
    const fault = faults.shift();
    if (fault) throw fault;
  });
  append(3);
  await eventually(() => expect(tally()).toEqual({ events: 3, lost: 0 }));
  append(4);
  await eventually(() => expect([shipper.dropped, shipper.failure]).toEqual([4, "HTTP 400"]));
  append(5);
  await shipper.stop();
  expect([tally(), shipper.failure]).toEqual([{ events: 8, lost: 4 }, undefined]);
});
