// The calls are fakes, because a real call that is stuck in the kernel would keep the whole machine from
// forking.
import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { CallQueue, KERNEL_DEADLINE_MS, MAX_OVERDUE_CALLS } from "./call-queue.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

it("gives up on an overdue call and those behind it, and later undoes what it must", async () => {
  const [queue, held, made] = [new CallQueue(), Promise.withResolvers<number>(), [] as string[]];
  const call = (name: string) => async (link?: number) => made.push(`${name} ${link ?? ""}`.trim());
  const outcomes = Promise.allSettled([
    queue.attach(() => held.promise, call("detach")),
    queue.attach(call("second"), call("detach")),
    queue.undo(call("close")),
  ]);
  await vi.advanceTimersByTimeAsync(KERNEL_DEADLINE_MS);
  const refused = {
    reason: {
      code: "unavailable",
      message: expect.stringContaining("has not placed or removed a probe for 20s"),
    },
  };
  expect([await outcomes, made]).toMatchObject([[refused, refused, { status: "fulfilled" }], []]);

  held.resolve(7);
  await vi.advanceTimersByTimeAsync(0);
  await queue.attach(call("later"), call("detach"));
  expect(made).toEqual(["detach 7", "close", "later"]);
});

it("starts no more attachments on the node while too many are overdue", async () => {
  const held = Promise.withResolvers<number>();
  const attach = vi.fn<() => Promise<number>>(() => held.promise);
  const attempt = () => new CallQueue().attach(attach, async () => 0).catch(() => "refused");
  for (let count = 0; count < MAX_OVERDUE_CALLS; count++) void attempt();
  await vi.advanceTimersByTimeAsync(KERNEL_DEADLINE_MS);
  expect([await attempt(), attach.mock.calls.length]).toEqual(["refused", MAX_OVERDUE_CALLS]);

  held.resolve(1);
  await vi.advanceTimersByTimeAsync(0);
  expect(await attempt()).toBe(1);
});
