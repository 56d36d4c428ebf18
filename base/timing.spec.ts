import { expect, it, onTestFinished, vi } from "vitest";
import { onBeat } from "./timing.ts";

it("gives timers that start at different times the same wake-ups, until they are cancelled", () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const [startMs, calls] = [Date.now(), []];
  const start = (name, periodMs) => onBeat(periodMs, () => calls.push(`${name} ${Date.now() - startMs}`));
  const stopFirst = start("first", 1000);
  vi.advanceTimersByTime(337);
  const stopSecond = start("second", 2000);
  vi.advanceTimersByTime(2000);
  stopFirst();
  vi.advanceTimersByTime(2000);
  stopSecond();
  vi.advanceTimersByTime(5000);
  expect(calls.sort()).toEqual(["first 1000", "first 2000", "second 2000", "second 4000"]);
});
