// The destination is a fake, to inject faults.
import { expect, it, vi } from "vitest";
import { TraceError } from "../../base/error.ts";
import { frameRecords } from "../../stream/batch.ts";
import { eventually } from "../../test/support/programs.ts";
import { TraceLog } from "../trace/trace-log.ts";
import { PartlyRefused } from "./delivery.ts";
import { LogShipper } from "./log-shipper.ts";

// The waits between tries have their own test, in otlp-answers.spec.ts.
vi.mock("../../base/timing.ts", async (original) => ({ ...(await original()), backoffMs: () => 1 }));

const schema = { gadget: "g", arch: "x64", size: 48, fields: [] };

function shipping(answer, limitBytes) {
  const log = new TraceLog("n1", limitBytes);
  const received = [];
  const prepare = (records) => async () => {
    await answer();
    received.push(...records);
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

function outage() {
  const state = { isDown: true, tries: 0 };
  state.answer = () => {
    state.tries++;
    if (state.isDown) throw new TraceError("unavailable", "down");
  };
  return state;
}

it("drops nothing in an outage while the log has room, however many tries it takes", async () => {
  const destination = outage();
  const { shipper, append, tally } = shipping(destination.answer);
  for (let batch = 0; batch < 10; batch++) append(500);
  await eventually(() => expect(destination.tries).toBeGreaterThan(50));
  expect([shipper.problem, shipper.dropped]).toEqual(["down", 0]);
  destination.isDown = false;
  await shipper.stop();
  expect([tally(), shipper.problem]).toEqual([{ events: 5000, lost: 0 }, undefined]);
});

it("counts an overflow while the outage lasts, and reports exactly that afterwards", async () => {
  const destination = outage();
  const { shipper, append, tally } = shipping(destination.answer, 100_000);
  for (let batch = 0; batch < 100; batch++) append(500);
  await eventually(() => expect(shipper.dropped).toBeGreaterThan(45_000));
  destination.isDown = false;
  await shipper.stop();
  expect(shipper.dropped).toBeLessThan(50_000);
  expect(tally()).toEqual({ events: 50_000 - shipper.dropped, lost: shipper.dropped });
});

it("counts all that is left when its time to drain is up, but nothing from after it was stopped", async () => {
  const { shipper, append } = shipping(outage().answer);
  for (let batch = 0; batch < 10; batch++) append(500);
  await eventually(() => expect(shipper.problem).toBe("down"));
  const stopped = shipper.stop(50);
  append(7);
  await stopped;
  expect([shipper.dropped, shipper.problem]).toEqual([5000, "down"]);
});

it("sends nothing that was recorded after it was stopped", async () => {
  const { shipper, append, tally } = shipping(() => undefined);
  append(3);
  const stopped = shipper.stop();
  append(7);
  await stopped;
  expect([tally(), shipper.dropped]).toEqual([{ events: 3, lost: 0 }, 0]);
});

it.each([
  [2, 2],
  [99, 5],
])("reports %i rejected records of 5 as %i lost, and sends none of them again", async (rejected, lost) => {
  const faults = [new PartlyRefused("some", rejected)];
  const { shipper, append, tally } = shipping(() => faults.length > 0 && Promise.reject(faults.pop()));
  append(5);
  await shipper.stop();
  expect([tally(), shipper.dropped]).toEqual([{ events: 0, lost }, lost]);
});
