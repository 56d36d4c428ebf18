// A fake API server and gateway on loopback, for running the built plugin against faults and exact timings.
import { once } from "node:events";
import { createServer } from "node:http";
import { onTestFinished } from "vitest";
import { frameRecords } from "../../stream/batch.ts";
import { acceptSocket, awaitStreamRequest } from "../../stream/socket.ts";
import { TRACEGADGET } from "./paths.ts";

/** Listens on loopback until the test ends, and resolves with the port. */
export async function listen(server, address = "127.0.0.1") {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket));
  await once(server.listen(0, address), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

const TRACE = { metadata: { name: "t", namespace: "default", uid: "u" }, spec: { gadget: "numbers" } };

/**
 * `stream` serves each stream's socket. `answer` may answer a plain request, and then returns a true value.
 * Resolves with a function that gives the plugin's command line.
 */
export async function fakeCluster({ stream, answer }) {
  const server = createServer((request, response) => {
    if (!answer?.(request, response)) response.end(JSON.stringify(TRACE));
  }).on("upgrade", (request, connection, head) =>
    acceptSocket(request, connection, head, (socket) =>
      awaitStreamRequest(socket, (streamRequest) => stream(socket, streamRequest)),
    ),
  );
  const url = `http://127.0.0.1:${await listen(server)}`;
  return (...args) => [TRACEGADGET, ...args, "--kubeconfig", "/dev/null", "-s", url, "-n", "default"];
}

export const numbersSchema = (name = "number") => ({
  gadget: "numbers",
  arch: "x64",
  size: 56,
  fields: [{ name, offset: 48, encoding: { type: "integer", bytes: 8, signed: true } }],
});
const SCHEMA = numbersSchema();

/** A batch for a node's log, with an event for each number, which happened that many milliseconds after `baseMs`. */
export function numbersBatch(numbers, baseMs, schema = SCHEMA) {
  const records = numbers.map((number) => {
    const record = Buffer.alloc(schema.size);
    record.writeBigUInt64LE(BigInt(number) * 1_000_000n);
    record.writeBigInt64LE(BigInt(number), 48);
    return record;
  });
  return {
    kind: "batch",
    schema,
    origins: new Map([[0, {}]]),
    clockOffsetNs: BigInt(baseMs) * 1_000_000n,
    count: numbers.length,
    records: frameRecords(records),
  };
}
