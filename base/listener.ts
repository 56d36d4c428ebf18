// HTTP servers that anyone on the network may call, and so must bound what a caller can hold.
import {
  createServer as createPlainServer,
  type IncomingMessage,
  type Server,
  type ServerResponse,
} from "node:http";
import { createServer as createTlsServer, type ServerOptions, type Server as TlsServer } from "node:https";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { TraceError } from "./error.ts";
import { FairPool, type Share } from "./fair-pool.ts";
import { Signal } from "./signal.ts";

const HANDSHAKE_MS = 5000;
const TIMES = { headersTimeout: 5000, requestTimeout: 10_000, connectionsCheckingInterval: 1000 };
/** Ends a connection on which nothing moves, as when a caller does not read its answer. */
const SILENCE_MS = 30_000;
/** A client may send its next request a moment before we learn that the last answer has left. */
const MAX_UNANSWERED = 2;

export interface ConnectionLimits {
  total: number;
  perAddress: number;
}

export type Handler = (request: IncomingMessage, response: ServerResponse) => void;

export function addressOf({ remoteAddress }: Socket): string {
  return remoteAddress ?? "";
}

/** Aborts when the caller has gone, or has been answered. */
export function closeSignal(response: ServerResponse): AbortSignal {
  const closed = new AbortController();
  response.once("close", () => closed.abort());
  return closed.signal;
}

/** A key that is the same for a TLS socket and the TCP socket under it, since Node does not link the two. */
function peerOf(socket: Socket): string {
  return `${addressOf(socket)} ${socket.remotePort} ${socket.localAddress}`;
}

export class Listener<Kind extends Server | TlsServer> {
  readonly server: Kind;
  /** A connection was closed to make room for another. */
  readonly evicted = new Signal<[address: string]>();
  readonly #connections = new Map<string, { share: Share; handshake: NodeJS.Timeout | undefined }>();

  static plain(limits: ConnectionLimits, handler: Handler): Listener<Server> {
    return new Listener(createPlainServer(TIMES), limits, handler, false);
  }

  static secure(options: ServerOptions, limits: ConnectionLimits, handler: Handler): Listener<TlsServer> {
    return new Listener(createTlsServer({ ...options, ...TIMES }), limits, handler, true);
  }

  private constructor(server: Kind, limits: ConnectionLimits, handler: Handler, isSecure: boolean) {
    this.server = server;
    server.timeout = SILENCE_MS;
    const pool = new FairPool(limits.total, limits.perAddress);
    server.on("connection", (socket: Socket) => {
      const [address, peer] = [addressOf(socket), peerOf(socket)];
      // Node's own handshake timeout restarts with each byte, so a slow caller could stretch it for ever.
      const handshake = isSecure ? setTimeout(() => socket.destroy(), HANDSHAKE_MS) : undefined;
      const share = pool.open(address, () => {
        socket.destroy();
        this.evicted.emit(address);
      });
      const connection = { share, handshake };
      this.#connections.set(peer, connection);
      socket.once("close", () => {
        clearTimeout(handshake);
        share.release();
        if (this.#connections.get(peer) === connection) this.#connections.delete(peer);
      });
      share.resize(1);
    });
    server.on("secureConnection", (socket: TLSSocket) =>
      clearTimeout(this.#connections.get(peerOf(socket))?.handshake),
    );

    const unanswered = new WeakMap<Socket, number>();
    server.on("request", (request: IncomingMessage, response: ServerResponse) => {
      const { socket } = request;
      const count = (change: number): number =>
        unanswered.set(socket, (unanswered.get(socket) ?? 0) + change).get(socket) ?? 0;
      // Node would queue every request that a caller sends ahead.
      if (count(1) > MAX_UNANSWERED) return void socket.destroy();
      response.once("finish", () => count(-1));
      handler(request, response);
    });
  }

  /**
   * Stops counting a connection against the limits. Use it once the caller is known and another limit
   * applies.
   */
  exempt(socket: Socket): void {
    this.#connections.get(peerOf(socket))?.share.release();
  }

  listen(port: number, host?: string): Promise<void> {
    return new Promise((resolve, reject) => {
      const refused = (error: NodeJS.ErrnoException): void => {
        // Only an operator on its node's network shares its ports with other programs.
        const taken = `another program listens on port ${port}; on a node's network, change the chart's operator.port or place the operator on other nodes`;
        reject(error.code === "EADDRINUSE" ? new TraceError("failed", taken) : error);
      };
      this.server.once("error", refused).listen({ port, host }, () => {
        this.server.off("error", refused);
        resolve();
      });
    });
  }
}
