import { AsyncLocalStorage } from "node:async_hooks";
import { expect, it } from "vitest";
import { Shared } from "./shared.ts";

function openable() {
  const service = { isOpen: true, close: () => void (service.isOpen = false) };
  return service;
}

it("gives overlapping users one service, closes it after the last, and then makes another", async () => {
  const shared = new Shared(async () => openable());
  const [first, second, third] = [1, 2, 3].map(() => new AsyncDisposableStack());
  const [service, same] = await Promise.all([shared.use(first), shared.use(second)]);
  expect(same).toBe(service);
  await first.disposeAsync();
  expect(service.isOpen).toBe(true);
  await second.disposeAsync();
  expect(service.isOpen).toBe(false);
  expect((await shared.use(third)).isOpen).toBe(true);
});

it("tries again after a failure, and the user who met it does not close the new service", async () => {
  const attempts = [() => Promise.reject(new Error("no room")), async () => openable()];
  const shared = new Shared(() => attempts.shift()());
  const unlucky = new AsyncDisposableStack();
  await expect(shared.use(unlucky)).rejects.toThrow("no room");
  const service = await shared.use(new AsyncDisposableStack());
  await unlucky.disposeAsync();
  expect(service.isOpen).toBe(true);
  expect(await shared.use(new AsyncDisposableStack())).toBe(service);
});

it("makes the service in its owner's async context, not in the first user's", async () => {
  const who = new AsyncLocalStorage();
  const shared = who.run("node", () => new Shared(async () => ({ ...openable(), maker: who.getStore() })));
  expect((await who.run("trace", () => shared.use(new AsyncDisposableStack()))).maker).toBe("node");
});
