import { expect, it, vi } from "vitest";
import { HelperPool, MAX_HELPERS, MAX_HELPERS_PER_NAMESPACE } from "./helper-pool.ts";

// A fake, for scale. test/kernel/stalled-files.spec.ts fills one namespace's share with real ones.
vi.mock("./helper.ts", () => ({
  Helper: class {
    isUsable = true;
    dismiss(): void {}
  },
}));

it("gives each namespace its share of a bounded number of helpers, and hands on those that come back", async () => {
  vi.useFakeTimers();
  const [pool, holders, answer] = [new HelperPool(), [] as string[], Promise.withResolvers<void>()];
  const claim = (namespace: string, work: Promise<void>) =>
    pool.use(
      () => namespace,
      () => undefined,
      async () => {
        holders.push(namespace);
        await work;
      },
    );
  for (const namespace of "abcde")
    for (let count = 0; count < 100; count++)
      void claim(namespace, namespace === "a" ? answer.promise : new Promise(() => undefined));
  await vi.advanceTimersByTimeAsync(60_000);
  const countOf = (namespace: string): number => holders.filter((it) => it === namespace).length;
  expect([holders.length, countOf("a"), countOf("e")]).toEqual([MAX_HELPERS, MAX_HELPERS_PER_NAMESPACE, 0]);

  answer.resolve();
  await vi.advanceTimersByTimeAsync(60_000);
  expect(countOf("e")).toBe(MAX_HELPERS_PER_NAMESPACE);
  vi.useRealTimers();
});
