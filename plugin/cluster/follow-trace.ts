import type { IncomingMessage } from "node:http";
import { type ClientOptions, WebSocket } from "ws";
import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import { backoffMs, sleep } from "../../base/timing.ts";
import { describeRef, logPath, type TraceRef } from "../../crds/names.ts";
import { type KubeClient, responseError } from "../../kube/client.ts";
import {
  cursorAfter,
  decodeFrame,
  type Frame,
  MAX_FRAME_BYTES,
  STREAM_PROTOCOL,
} from "../../stream/frames.ts";
import type { StreamRequest } from "../../stream/request.ts";
import { closeWhenSilent } from "../../stream/socket.ts";
import type { Printer } from "../output/printer.ts";
import { say } from "../terminal/messages.ts";
import type { Cluster } from "./cluster.ts";
import type { Withdrawal } from "./installation.ts";

const HANDSHAKE_TIMEOUT_MS = 15_000;
/** How long to wait for a gateway that has never answered, as just after installing. */
const FIRST_CONTACT_MS = 60_000;

type End = Extract<Frame, { kind: "end" }>;

export interface FollowOptions {
  follow: boolean;
  sinceMs?: number;
  /** Fails if nothing can be traced at the start, rather than waiting for a pod that can. */
  failIfUntraceable?: boolean;
  /** After an interrupt: makes the nodes send their last results, which are then read too. */
  drain?: () => Promise<void>;
  signal: AbortSignal;
}

/** The API server says "not found" too, if the registration was withdrawn a moment ago. */
async function refusalIn(response: IncomingMessage, ref: TraceRef): Promise<TraceError> {
  const error = await responseError(response);
  const isAboutRoute = error.code === "not-found" && !error.message.includes(describeRef(ref));
  return isAboutRoute ? new TraceError("unavailable", error.message) : error;
}

/** Reads one connection. Resolves with its last frame, or with nothing if we were interrupted. */
async function readConnection(
  client: KubeClient,
  ref: TraceRef,
  { request, signal }: { request: StreamRequest; signal: AbortSignal },
  onFrame: (frame: Frame) => void,
): Promise<End | undefined> {
  const socket = new WebSocket(
    client.connection.server.replace(/^http/, "ws") + logPath(ref),
    STREAM_PROTOCOL,
    {
      ...((await client.connection.options()) as ClientOptions),
      maxPayload: MAX_FRAME_BYTES,
      handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
      perMessageDeflate: false,
    },
  );
  const { promise, resolve, reject } = Promise.withResolvers<End | undefined>();
  const interrupted = (): void => resolve(undefined);
  const resume = (): void => socket.resume();
  signal.addEventListener("abort", interrupted);
  process.stdout.on("drain", resume);
  socket.on("unexpected-response", (_request, response) => void refusalIn(response, ref).then(reject));
  socket.on("error", (error) => reject(client.unreachable(error)));
  socket.on("close", () => reject(new TraceError("unavailable", "the connection closed")));
  socket.on("open", () => {
    closeWhenSilent(socket);
    socket.send(JSON.stringify(request));
  });
  socket.on("message", (message: Buffer) => {
    try {
      const frame = decodeFrame(message);
      if (frame.kind === "end") resolve(frame);
      else onFrame(frame);
      if (process.stdout.writableNeedDrain) socket.pause();
    } catch (error) {
      reject(error);
    }
  });
  try {
    return signal.aborted ? undefined : await promise;
  } finally {
    signal.removeEventListener("abort", interrupted);
    process.stdout.off("drain", resume);
    socket.removeAllListeners("message").terminate();
  }
}

/** The gateway's notices from status only say that the trace is suspended, which the user did not ask for. */
function isNews(frame: Frame): boolean {
  if (frame.kind !== "record" || frame.next !== undefined) return true;
  return frame.record.type === "notice" && frame.record.data.reason === "NodeUnreachable";
}

/** Says why there is no registration, unless that was said last time. Gives the reason. */
function announce(withdrawal: Withdrawal | undefined, last: string | undefined): string | undefined {
  if (withdrawal && !withdrawal.intended && withdrawal.message !== last)
    say(`Trying a port-forward: ${withdrawal.message}.`);
  return withdrawal?.message;
}

function conclude(ref: TraceRef, end: End | undefined): void {
  if (end?.reason === "failed") throw new TraceError("failed", `${describeRef(ref)} failed: ${end.message}`);
  if (end?.reason === "forbidden") throw new TraceError("forbidden", `the stream was ended: ${end.message}`);
  if (end?.reason === "deleted") say(`${describeRef(ref)} was deleted.`);
}

/** Prints a trace's stream until it ends. A broken connection resumes where each node had got to. */
export async function followTrace(
  cluster: Cluster,
  ref: TraceRef,
  options: FollowOptions,
  printer: Printer,
): Promise<void> {
  const { follow, sinceMs, signal } = options;
  const cursors: StreamRequest["cursors"] = {};
  const startedMs = Date.now();
  let lastContactMs: number | undefined;
  let failures = 0;
  let wasReady = false;
  let withdrawn: string | undefined;
  const onFrame = (frame: Frame): void => {
    if (failures > 0 && lastContactMs !== undefined) say("Reconnected.");
    failures = 0;
    lastContactMs = Date.now();
    const moved = cursorAfter(frame);
    if (moved) cursors[moved.node] = moved.cursor;
    const { record } = frame.kind === "record" ? frame : {};
    const { reason, message = "" } = record?.type === "notice" ? record.data : {};
    if (reason === "NotReady" && options.failIfUntraceable && !wasReady)
      throw new TraceError("failed", message);
    wasReady ||= reason === "Ready";
    // Without `follow` nothing is live, and the time since the last event is no part of the trace.
    if (follow || frame.kind !== "live") printer.print(frame);
  };
  try {
    while (!signal.aborted) {
      const request = {
        follow,
        cursors,
        sinceMs: sinceMs === undefined ? undefined : sinceMs + Date.now() - startedMs,
      };
      try {
        const { client, withdrawal } = await cluster.gateway();
        withdrawn = announce(withdrawal, withdrawn);
        const end = await readConnection(client, ref, { request, signal }, onFrame);
        if (!end && wasReady && options.drain && process.stdout.writable) {
          await options.drain();
          const last = { request: { follow: false, cursors }, signal: new AbortController().signal };
          await readConnection(client, ref, last, (frame) => isNews(frame) && printer.print(frame));
        }
        conclude(ref, end);
        break;
      } catch (error) {
        if (hasCode(error, "not-found") && lastContactMs !== undefined) {
          conclude(ref, { kind: "end", reason: "deleted" });
          break;
        }
        if (!hasCode(error, "unavailable")) throw error;
        const patient =
          (follow && lastContactMs !== undefined) ||
          Date.now() - (lastContactMs ?? startedMs) < FIRST_CONTACT_MS;
        if (!patient)
          throw new TraceError(
            "unavailable",
            `${withdrawn ?? "the gateway does not answer"} (${messageOf(error)}); run \`doctor\``,
          );
        if (failures === 0) say(`Waiting for the tracegadget gateway: ${messageOf(error)}`);
        await sleep(backoffMs(++failures, 2000), signal);
      }
    }
    printer.finish();
  } finally {
    printer.close();
  }
}
