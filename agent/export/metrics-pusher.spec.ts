// The table and the destination are fakes, to inject faults.
import { expect, it } from "vitest";
import { TraceError } from "../../base/error.ts";
import { eventually } from "../../test/support/programs.ts";
import { TooLarge } from "./delivery.ts";
import { MetricsPusher } from "./metrics-pusher.ts";

it("lets a failed push make way for the next, and asks again for what it did not deliver", async () => {
  const [asked, received] = [[], []];
  const table = { points: (sinceMs) => [asked.push(sinceMs)] };
  const prepare = (points) => async () => {
    if (points[0] === 1) throw new TraceError("unavailable", "busy");
    received.push(...points);
  };
  const pusher = new MetricsPusher(table, { prepare }, 10);
  await eventually(() => expect(received.slice(0, 2)).toEqual([2, 3]));
  await pusher.stop(1000);
  expect([asked[1], asked[2] > 0, pusher.dropped]).toEqual([0, true, 1]);
});

it("gives up splitting for a destination that finds everything too large", async () => {
  let requests = 0;
  const prepare = () => () => Promise.reject(new TooLarge(`refusal ${++requests}`));
  const pusher = new MetricsPusher({ points: () => Array(50_000).fill({}) }, { prepare }, 60_000);
  await pusher.stop(60_000);
  expect(pusher.dropped).toBe(50_000);
  expect(requests).toBeLessThan(2002);
});
