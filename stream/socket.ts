// WebSocket handling that every hop of the stream shares.
import { type IncomingMessage, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import { type WebSocket, WebSocketServer } from "ws";
import { messageOf } from "../base/error.ts";
import { IDLE_BEAT_MS, onBeat } from "../base/timing.ts";
import { STREAM_PROTOCOL } from "./frames.ts";
import { MAX_REQUEST_BYTES, parseStreamRequest, type StreamRequest } from "./request.ts";

const PING_INTERVAL_MS = 3 * IDLE_BEAT_MS;
const SILENCE_CHECK_MS = 5000;
const SILENCE_LIMIT_MS = 20_000;
const REQUEST_TIMEOUT_MS = 10_000;
const POLICY_VIOLATION = 1008;

/** A sender waits once this much is queued for its reader. */
export const HIGH_WATER_BYTES = 1024 * 1024;

const server = new WebSocketServer({
  noServer: true,
  maxPayload: MAX_REQUEST_BYTES,
  handleProtocols: (offered) => offered.has(STREAM_PROTOCOL) && STREAM_PROTOCOL,
});

/** Completes an upgrade. The socket then pings, so that its reader can tell quiet from dead. */
export function acceptSocket(
  request: IncomingMessage,
  connection: Duplex,
  head: Buffer,
  accepted: (socket: WebSocket) => void,
): void {
  server.handleUpgrade(request, connection, head, (socket) => {
    const stopPings = onBeat(PING_INTERVAL_MS, () => socket.bufferedAmount === 0 && socket.ping());
    socket.on("close", stopPings);
    socket.on("error", () => socket.terminate());
    accepted(socket);
  });
}

export function refuseUpgrade(
  connection: Duplex,
  status: number,
  body: object,
  headers: Record<string, string> = {},
): void {
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  const text = JSON.stringify(body);
  connection.end(
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Type: application/json\r\n` +
      `${lines.join("")}Content-Length: ${Buffer.byteLength(text)}\r\n\r\n${text}`,
  );
}

export function awaitStreamRequest(socket: WebSocket, serve: (request: StreamRequest) => void): void {
  const timer = setTimeout(() => socket.close(POLICY_VIOLATION, "no stream request"), REQUEST_TIMEOUT_MS);
  socket.once("message", (message: Buffer) => {
    clearTimeout(timer);
    try {
      serve(parseStreamRequest(message.toString()));
    } catch (error) {
      // A close frame's reason holds 123 bytes.
      socket.close(
        POLICY_VIOLATION,
        messageOf(error)
          .replace(/[^ -~]/g, "?")
          .slice(0, 120),
      );
    }
  });
}

/** Ends a connection whose peer has gone quiet, unless we ourselves have stopped reading. */
export function closeWhenSilent(socket: WebSocket): void {
  let silentMs = 0;
  const heard = (): void => {
    silentMs = 0;
  };
  // Counting ticks rather than time forgives a process that was itself suspended.
  const timer = setInterval(() => {
    silentMs = socket.isPaused ? 0 : silentMs + SILENCE_CHECK_MS;
    if (silentMs >= SILENCE_LIMIT_MS) socket.terminate();
  }, SILENCE_CHECK_MS);
  socket.on("ping", heard).on("message", heard);
  socket.on("close", () => clearInterval(timer));
}
