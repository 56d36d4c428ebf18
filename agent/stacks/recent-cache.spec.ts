import { expect, it } from "vitest";
import { RecentCache } from "./recent-cache.ts";

it("keeps what is in use, and at most twice its limit", () => {
  const [cache, busy, other] = [new RecentCache(10), {}, {}];
  cache.set(busy, 0, "busy");
  for (let key = 0; key < 100; key++) {
    cache.set(other, key, key);
    expect(cache.get(busy, 0)).toBe("busy");
  }
  for (let key = 0; key < 80; key++) expect(cache.get(other, key)).toBeUndefined();
  expect(cache.get(other, 99)).toBe(99);
});
