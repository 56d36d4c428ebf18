import { once } from "node:events";
import { createServer } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { decodeFrame, encodeFrameHead } from "../../stream/frames.ts";
import { acceptSocket } from "../../stream/socket.ts";
import { writeFrame } from "./frame-writer.ts";

/** The `ws` library is the reader, as it is in the gateway. */
async function connect() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const client = new WebSocket(`ws://127.0.0.1:${server.address().port}`);
  const opened = once(client, "open");
  const [request, connection, head] = await once(server, "upgrade");
  const socket = await new Promise((resolve) => acceptSocket(request, connection, head, resolve));
  await opened;
  onTestFinished(() => {
    client.terminate();
    server.close();
  });
  const received = [];
  client.on("message", (message) => received.push(decodeFrame(message)));
  const send = (frame) => new Promise((resolve) => writeFrame(connection, frame, resolve));
  const finish = async () => {
    client.resume();
    socket.close();
    await once(client, "close");
    return received;
  };
  return { client, socket, send, finish };
}

const batch = (records) => ({ kind: "batch", clockOffsetNs: "0", records });

it("writes messages of each length that the protocol tells apart, between the library's own pings", async () => {
  const { socket, send, finish } = await connect();
  const headBytes = encodeFrameHead(batch()).length;
  const frames = [125, 126, 0xffff, 0x10000, 260 * 1024 - 10, 260 * 1024, 4 * 1024 * 1024].map((length) =>
    batch(Buffer.alloc(length - headBytes, `${length} `)),
  );
  for (const frame of [...frames, { kind: "live" }]) {
    void send(frame);
    socket.ping();
  }
  const received = await finish();
  expect(received.pop()).toEqual({ kind: "live" });
  expect(received.map(({ records }, index) => records.equals(frames[index].records))).toEqual(
    frames.map(() => true),
  );
});

it("never reuses a buffer that still waits for a slow reader", async () => {
  const [slow, quick] = [await connect(), await connect()];
  slow.client.pause();
  const records = Buffer.alloc(200 * 1024);
  const numbers = [...Array(200).keys()];
  for (const number of numbers) {
    void slow.send(batch(records.fill(number)));
    await quick.send(batch(records.fill(255)));
  }
  expect(slow.socket.bufferedAmount).toBeGreaterThan(4 * records.length);
  const received = await slow.finish();
  expect(received.map((frame, number) => frame.records.equals(records.fill(number)))).toEqual(
    numbers.map(() => true),
  );
});
