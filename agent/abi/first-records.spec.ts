import { expect, it, onTestFinished, vi } from "vitest";
import { RingReader } from "./ring-reader.ts";

const ring = vi.hoisted(() => ({ wake: (): void => undefined }));
vi.mock("../linux/native/native.ts", () => ({
  readSingleValue: () => 0n,
  native: {
    Ring: class {
      constructor(_fd: number, onReadable: () => void) {
        ring.wake = onReadable;
      }
      watch = (): void => undefined;
      close = (): void => undefined;
      drain = (): Buffer => Buffer.alloc(64);
    },
  },
}));

it("delivers a ring's first records at once, and lets later ones gather", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const onBatch = vi.fn<() => void>();
  const reader = new RingReader({ mapFd: () => 0 }, { gatherMs: 5, onBatch, onLost: () => undefined });
  onTestFinished(() => reader.close());
  ring.wake();
  expect(onBatch).toHaveBeenCalledTimes(1);
  ring.wake();
  expect(onBatch).toHaveBeenCalledTimes(1);
  vi.advanceTimersByTime(5);
  expect(onBatch).toHaveBeenCalledTimes(2);
});
