import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { ParsingTurns } from "./parsing-turns.ts";

const MIB = 1024 * 1024;

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

it("lets small readers through, and large ones only one at a time", async () => {
  const [turns, done] = [new ParsingTurns(), [] as string[]];
  const first = turns.reader();
  await first.read(2 * MIB, async () => done.push("first"));
  void turns.reader().read(2 * MIB, async () => done.push("second"));
  void turns.reader().read(MIB, async () => done.push("small"));
  await vi.advanceTimersByTimeAsync(10_000);
  expect(done).toEqual(["first", "small"]);
  first[Symbol.dispose]();
  await vi.advanceTimersByTimeAsync(0);
  expect(done).toEqual(["first", "small", "second"]);
});

it("overtakes readers whose file system is silent, until they hold 128 MiB", async () => {
  const turns = new ParsingTurns();
  const silence = vi.fn<() => Promise<void>>(() => new Promise(() => undefined));
  for (let count = 0; count < 10; count++) void turns.reader().read(50 * MIB, silence);
  await vi.advanceTimersByTimeAsync(10_000);
  expect(silence).toHaveBeenCalledTimes(3);
});
