import { expect, it, vi } from "vitest";
import { ContactClock } from "./contact-clock.ts";

it("keeps time while it is touched, and counts only the start of an outage", ({ onTestFinished }) => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const clock = new ContactClock();
  const readings = [2000, 2000, 70_000, 2000].map((gapMs) => {
    vi.advanceTimersByTime(gapMs);
    clock.touch();
    return clock.nowMs;
  });
  expect(readings).toEqual([2000, 4000, 8000, 10_000]);
});
