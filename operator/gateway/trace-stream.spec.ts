import { EventEmitter } from "node:events";
import { expect, it, vi } from "vitest";
import { Signal } from "../../base/signal.ts";
import { decodeFrame } from "../../stream/frames.ts";
import { TraceStream } from "./trace-stream.ts";

/** A connection to an agent that refuses it. */
function fakeRefusedSocket() {
  const socket = Object.assign(new EventEmitter(), { terminate: () => undefined });
  process.nextTick(() => socket.emit("error", new Error("refused")));
  return socket;
}

it("names a node that it cannot read, and tries it again though no report comes", async ({
  onTestFinished,
}) => {
  const trace = { metadata: { uid: "u", name: "open", namespace: "shop" }, spec: { gadget: "trace-open" } };
  const agent = { node: "n1", report: { traces: { u: { hasRecords: true } } } };
  let tries = 0;
  const open = () => {
    tries++;
    return fakeRefusedSocket();
  };
  const agents = { changed: new Signal(), reported: new Signal(), all: () => [agent], on: () => agent, open };
  const view = { traces: { changed: new Signal(), get: () => trace } };
  const reasons = [];
  const reader = Object.assign(new EventEmitter(), {
    send: (message) => reasons.push(decodeFrame(message).record?.data.reason),
  });
  const stream = new TraceStream(reader, trace, { follow: true, cursors: {} }, { view, agents });
  onTestFinished(() => stream.finish({ kind: "end", reason: "deleted" }));

  await vi.waitFor(() => expect(reasons).toContain("NodeUnreachable"), 30_000);
  const earlier = tries;
  await vi.waitFor(() => expect(tries).toBeGreaterThan(earlier), 30_000);
});
