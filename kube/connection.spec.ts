// Against a fake API server, since a real one is not busy on demand.
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, it, onTestFinished, vi } from "vitest";
import { WebSocketServer } from "ws";
import { listen } from "../test/support/fake-cluster.ts";
import { eventually } from "../test/support/programs.ts";
import { KubeClient } from "./client.ts";
import { Patience } from "./patience.ts";
import { Reflector } from "./reflector.ts";
import { ApiError } from "./responses.ts";
import { openWebSocket } from "./web-socket.ts";
import { type Reconcile, WorkQueue } from "./work-queue.ts";

/** Each answer is a status with a Retry-After, a body, or "reset". After the last one, requests succeed. */
async function serverAnswering(answers, connection) {
  const calls = [];
  const retryHeader = (after) => (after === undefined ? {} : { "Retry-After": after });
  const serve = async (request, response) => {
    calls.push({ atMs: performance.now(), body: await text(request) });
    const answer = answers.shift() ?? {};
    if (answer === "reset") response.destroy();
    else if (Array.isArray(answer)) response.writeHead(answer[0], retryHeader(answer[1])).end("busy");
    else response.end(`${JSON.stringify(answer)}\n`);
  };
  const server = createServer((...call) => void serve(...call)).on("upgrade", (request, socket, head) => {
    const [status, after] = answers.shift() ?? [];
    if (status) socket.end(`HTTP/1.1 ${status} Busy\r\nRetry-After: ${after}\r\n\r\n`);
    else
      new WebSocketServer({ noServer: true }).handleUpgrade(request, socket, head, (accepted) =>
        accepted.send("first"),
      );
  });
  const url = `http://127.0.0.1:${await listen(server)}`;
  return { calls, client: new KubeClient({ server: url, options: async () => ({}), ...connection }) };
}

/** Timers may fire a millisecond early by this clock. */
const pauseBetween = (first, second) => second.atMs - first.atMs + 2;

it("waits as long as it is asked to, and then sends the same request", async () => {
  const patience = new Patience(60_000);
  const told = [];
  patience.waiting.listen((message) => told.push(message));
  const { calls, client } = await serverAnswering(
    [
      [429, 1],
      [503, 0],
      [500, "Thu, 01 Jan 2015 00:00:00 GMT"],
    ],
    { patience },
  );
  expect(await client.send("POST", "/", { a: 1 })).toEqual({});
  expect(calls.map(({ body }) => body)).toEqual(Array(4).fill('{"a":1}'));
  expect(pauseBetween(...calls)).toBeGreaterThanOrEqual(1000);
  expect(told).toEqual([expect.stringMatching(/asks for a pause: busy/), undefined]);
});

it.each([
  ["ten retries", Array(20).fill([429, 0]), {}, 11, /busy \(the server was asked 11 times/],
  ["a pause beyond a service's patience", [[429, 5]], {}, 1, /busy \(the server wants a pause of 5s\)/],
  ["a pause beyond the request's timeout", [[429, 3]], { timeoutMs: 2900 }, 1, /pause of 3s/],
  ["a 429 with no Retry-After", [[429]], {}, 1, /^busy$/],
  ["a refusal that time will not change", [[403, 0]], {}, 1, /^busy$/],
  ["three resets", Array(9).fill("reset"), {}, 3, /socket hang up/],
])("gives up after %s", async (_what, answers, connection, tries, message) => {
  const { calls, client } = await serverAnswering(answers, connection);
  await expect(client.get("/")).rejects.toThrow(message);
  expect(calls).toHaveLength(tries);
});

it("repeats a read whose connection broke, but never a write", async () => {
  const { client } = await serverAnswering(["reset", {}, "reset"]);
  expect(await client.get("/")).toEqual({});
  await expect(client.send("POST", "/", {})).rejects.toThrow("socket hang up");
});

it.each(["hurried", "aborted"])("stops waiting when it is %s", async (how) => {
  const [patience, stop] = [new Patience(Number.POSITIVE_INFINITY), new AbortController()];
  patience.waiting.listen(() => setImmediate(() => (how === "hurried" ? patience.hurry(0) : stop.abort())));
  const { client } = await serverAnswering([[429, 3600]], { patience });
  await expect(client.send("GET", "/", undefined, undefined, stop.signal)).rejects.toThrow("pause of 3600s");
});

it("repeats an upgrade, and keeps a message that comes with the answer", async () => {
  const { client } = await serverAnswering([
    [429, 0],
    [503, 0],
  ]);
  const socket = await openWebSocket(client, "/", { protocol: "any" });
  await new Promise(setImmediate);
  const message = new Promise((resolve) => socket.once("message", resolve).resume());
  expect(String(await message)).toBe("first");
  socket.terminate();
});

const LIST = { items: [], metadata: { resourceVersion: "1" } };

it.each([
  ["list", [{ ...LIST, metadata: { continue: "more" } }, [429, 1]]],
  ["watch", [LIST, [429, 1]]],
  ["watch's event", [LIST, { type: "ERROR", object: { code: 504, details: { retryAfterSeconds: 1 } } }]],
])("a reflector pauses as a refused %s asks", async (_what, answers) => {
  const { calls, client } = await serverAnswering(answers, { patience: new Patience(0) });
  const reflector = new Reflector(client, { path: "/things", keep: (it) => it });
  onTestFinished(() => reflector.stop());
  await eventually(() => expect(calls.length).toBeGreaterThan(2));
  expect(pauseBetween(calls[1], calls[2])).toBeGreaterThanOrEqual(1000);
});

it("a work queue pauses as asked, up to a minute, even if the key is added again", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const reconcile = vi.fn<Reconcile>().mockRejectedValueOnce(new ApiError(429, "busy", undefined, 3_600_000));
  const queue = new WorkQueue(reconcile);
  for (const ms of [1, 59_000]) {
    queue.add("key");
    await vi.advanceTimersByTimeAsync(ms);
  }
  expect(reconcile).toHaveBeenCalledTimes(1);
  await vi.advanceTimersByTimeAsync(1000);
  expect(reconcile).toHaveBeenCalledTimes(2);
});
