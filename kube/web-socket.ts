// Opens a WebSocket through the API server, with the same credentials and retries as any other request.
import { type ClientOptions, WebSocket } from "ws";
import { type KubeClient, USER_AGENT } from "./client.ts";
import { withRetries } from "./connection.ts";
import { responseError } from "./responses.ts";

interface Wanted {
  protocol: string;
  maxPayload?: number;
  /** Ends the attempt to connect. It has no effect on a socket that is open. */
  signal?: AbortSignal;
}

/** The socket is paused, so that no message is missed. Call `resume` once its listeners are in place. */
export function openWebSocket(
  client: KubeClient,
  path: string,
  { protocol, maxPayload = 16 * 1024 * 1024, signal: interrupt }: Wanted,
): Promise<WebSocket> {
  const { connection } = client;
  // A stream's reader reconnects by itself and says so, and therefore a broken connection is not retried here.
  return withRetries(connection, { onlyReads: false, signal: interrupt }, async ({ signal, ...options }) => {
    const { headers, ...others } = options as ClientOptions;
    const socket = new WebSocket(connection.server.replace(/^http/, "ws") + path, protocol, {
      ...others,
      headers: { ...headers, "User-Agent": USER_AGENT },
      maxPayload,
      perMessageDeflate: false,
    });
    const { promise, resolve, reject } = Promise.withResolvers<WebSocket>();
    const abort = (): void => reject(client.unreachable(signal.reason));
    signal.addEventListener("abort", abort);
    if (signal.aborted) abort();
    socket.on("error", (error) => reject(client.unreachable(error)));
    socket.on("unexpected-response", (_request, response) => void responseError(response).then(reject));
    socket.on("open", () => {
      socket.pause();
      resolve(socket);
    });
    try {
      return await promise;
    } catch (error) {
      socket.terminate();
      throw error;
    } finally {
      signal.removeEventListener("abort", abort);
    }
  });
}
