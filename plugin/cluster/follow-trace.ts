import type { Writable } from "node:stream";
import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import { backoffMs, sleep } from "../../base/timing.ts";
import { describeRef, logPath, type TraceRef } from "../../crds/names.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ApiError, askedPauseMs } from "../../kube/responses.ts";
import { openWebSocket } from "../../kube/web-socket.ts";
import {
  cursorAfter,
  decodeFrame,
  type Frame,
  MAX_FRAME_BYTES,
  STREAM_PROTOCOL,
} from "../../stream/frames.ts";
import { type ReplayStart, type StreamRequest, sameStartAfter } from "../../stream/request.ts";
import { closeWhenSilent } from "../../stream/socket.ts";
import type { Cluster } from "./cluster.ts";
import type { Withdrawal } from "./installation.ts";

/** How long to wait for a gateway that has never answered, as happens just after installation. */
const FIRST_CONTACT_MS = 60_000;

type End = Extract<Frame, { kind: "end" }>;

/** Whatever receives a trace's stream. */
export interface TraceSink {
  /** Receives each frame in order, except the `end` frame. If this throws, `followTrace` rejects. */
  take(frame: Frame): void;
  /** Receives a sentence for the user about the connection or the trace's fate, such as "Reconnected." */
  tell: (message: string) => void;
  /** Receives what the stream is waiting for, and then undefined when it goes on. */
  wait: (message: string | undefined) => void;
  /** The stream that `take` writes to, if any. Reading pauses while that stream is backed up. */
  output?: Writable;
}

export interface FollowOptions {
  /** If false, the stream ends after the replay of what the nodes have recorded so far. */
  follow: boolean;
  /** Where the replay starts, as of the call. By default it has all that the nodes have kept. */
  start?: ReplayStart;
  /** Fails if nothing can be traced at the start, instead of waiting for a pod that can be traced. */
  failIfUntraceable?: boolean;
  /** Called after the signal aborts, to make the nodes send their last results. The sink then gets those too. */
  drain?: () => Promise<void>;
  signal: AbortSignal;
}

/**
 * "Not found" from the gateway means that the trace is gone. From the API server it means that the gateway's
 * registration was withdrawn a moment ago, so another try may succeed. The API server answers in plain text or
 * with a Status that has a reason, and the gateway always answers with a Status that has none.
 */
function isWithdrawn(error: unknown): error is ApiError {
  if (!(error instanceof ApiError) || error.code !== "not-found") return false;
  return error.status === undefined || error.status.reason !== undefined;
}

interface Reading {
  /** Called once the connection is open, because a request holds times that are relative to its sending. */
  request: () => StreamRequest;
  signal: AbortSignal;
  output: Writable | undefined;
}

/** Reads one connection. Resolves with its `end` frame, or with undefined if the signal aborted first. */
async function readConnection(
  client: KubeClient,
  ref: TraceRef,
  { request, signal, output }: Reading,
  onFrame: (frame: Frame) => void,
): Promise<End | undefined> {
  const wanted = { protocol: STREAM_PROTOCOL, maxPayload: MAX_FRAME_BYTES, signal };
  const socket = await openWebSocket(client, logPath(ref), wanted).catch((error: unknown) => {
    if (signal.aborted) return undefined;
    throw isWithdrawn(error) ? new TraceError("unavailable", error.message) : error;
  });
  if (!socket) return undefined;
  const { promise, resolve, reject } = Promise.withResolvers<End | undefined>();
  const interrupted = (): void => resolve(undefined);
  const resume = (): void => socket.resume();
  signal.addEventListener("abort", interrupted);
  output?.on("drain", resume);
  socket.on("error", (error) => reject(client.unreachable(error)));
  socket.on("close", () => reject(new TraceError("unavailable", "the connection closed")));
  socket.on("message", (message: Buffer) => {
    try {
      const frame = decodeFrame(message);
      if (frame.kind === "end") resolve(frame);
      else onFrame(frame);
      if (output?.writableNeedDrain) socket.pause();
    } catch (error) {
      reject(error);
    }
  });
  closeWhenSilent(socket);
  socket.send(JSON.stringify(request()));
  socket.resume();
  try {
    return signal.aborted ? undefined : await promise;
  } finally {
    signal.removeEventListener("abort", interrupted);
    output?.off("drain", resume);
    socket.removeAllListeners("message").terminate();
  }
}

/**
 * Picks the frames worth passing on after `drain`. Notices without a cursor come from the trace's status, and
 * would only say that the trace is suspended, which the user did not ask for. A missing node still matters.
 */
function isNews(frame: Frame): boolean {
  if (frame.kind !== "record" || frame.next !== undefined) return true;
  return frame.record.type === "notice" && frame.record.data.reason === "NodeUnreachable";
}

/** Tells the user why the gateway is not registered, unless the reason is the same as `last`. Returns the reason. */
function announce(
  withdrawal: Withdrawal | undefined,
  last: string | undefined,
  sink: TraceSink,
): string | undefined {
  if (withdrawal && !withdrawal.intended && withdrawal.message !== last)
    sink.tell(`Trying a port-forward: ${withdrawal.message}.`);
  return withdrawal?.message;
}

function conclude(ref: TraceRef, end: End | undefined, sink: TraceSink): void {
  if (end?.reason === "failed") throw new TraceError("failed", `${describeRef(ref)} failed: ${end.message}`);
  if (end?.reason === "forbidden") throw new TraceError("forbidden", `the stream was ended: ${end.message}`);
  if (end?.reason === "deleted") sink.tell(`${describeRef(ref)} was deleted.`);
}

/**
 * Feeds a trace's stream to the sink until the stream ends or the signal aborts.
 * After a broken connection it reconnects, and each node resumes after the last frame that arrived from it.
 */
export async function followTrace(
  cluster: Pick<Cluster, "gateway">,
  ref: TraceRef,
  options: FollowOptions,
  sink: TraceSink,
): Promise<void> {
  const { follow, start = {}, signal } = options;
  const { output } = sink;
  const cursors: StreamRequest["cursors"] = {};
  const startedMs = Date.now();
  let lastContactMs: number | undefined;
  let failures = 0;
  let wasReady = false;
  let withdrawn: string | undefined;
  const onFrame = (frame: Frame): void => {
    if (failures > 0) sink.wait(undefined);
    if (failures > 0 && lastContactMs !== undefined) sink.tell("Reconnected.");
    failures = 0;
    lastContactMs = Date.now();
    const moved = cursorAfter(frame);
    if (moved) cursors[moved.node] = moved.cursor;
    const { record } = frame.kind === "record" ? frame : {};
    const { reason, message = "" } = record?.type === "notice" ? record.data : {};
    if (reason === "NotReady" && options.failIfUntraceable && !wasReady)
      throw new TraceError("failed", message);
    wasReady ||= reason === "Ready";
    // Without `follow`, a `live` frame would make the GC view count the time since the last event as traced.
    if (follow || frame.kind !== "live") sink.take(frame);
  };
  const readLastResults = async (client: KubeClient): Promise<void> => {
    if (!wasReady || !options.drain || output?.writable === false) return;
    await options.drain();
    const last = {
      request: () => ({ follow: false, cursors }),
      signal: new AbortController().signal,
      output,
    };
    await readConnection(client, ref, last, (frame) => isNews(frame) && sink.take(frame));
  };
  const request = (): StreamRequest => ({
    follow,
    cursors,
    ...sameStartAfter(start, Date.now() - startedMs),
  });
  while (!signal.aborted) {
    try {
      const { client, withdrawal } = await cluster.gateway();
      withdrawn = announce(withdrawal, withdrawn, sink);
      const end = await readConnection(client, ref, { request, signal, output }, onFrame);
      if (!end)
        await readLastResults(client).catch((error: unknown) => {
          if (!hasCode(error, "unavailable")) throw error;
          sink.tell(`The last results are missing: ${error.message}`);
        });
      return conclude(ref, end, sink);
    } catch (error) {
      if (hasCode(error, "not-found") && lastContactMs !== undefined)
        return conclude(ref, { kind: "end", reason: "deleted" }, sink);
      if (!hasCode(error, "unavailable")) throw error;
      if (signal.aborted) return;
      const patient =
        (follow && lastContactMs !== undefined) ||
        Date.now() - (lastContactMs ?? startedMs) < FIRST_CONTACT_MS;
      if (!patient)
        throw new TraceError(
          "unavailable",
          `${withdrawn ?? "the gateway does not answer"} (${messageOf(error)}); run \`doctor\``,
        );
      if (failures === 0) sink.wait(`Waiting for the tracegadget gateway: ${messageOf(error)}`);
      await sleep(askedPauseMs(error) + backoffMs(++failures, 2000), signal);
    }
  }
}
