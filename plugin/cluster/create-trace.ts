import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import { sleep } from "../../base/timing.ts";
import {
  collectionPath,
  describeRef,
  HEARTBEAT_ANNOTATION,
  HEARTBEAT_INTERVAL_MS,
  tracePath,
} from "../../crds/names.ts";
import { currentStatus, type Trace } from "../../crds/trace.ts";
import { type KubeClient, MERGE_PATCH } from "../../kube/client.ts";
import { askedPauseMs } from "../../kube/responses.ts";
import { withoutWebhookPrefix } from "../../kube/server-wording.ts";
import type { TraceRequest } from "../request/trace-request.ts";
import { say, sayWaiting } from "../terminal/messages.ts";
import type { Cluster } from "./cluster.ts";

const SUSPEND_PATIENCE_MS = 40_000;

export async function createTrace(
  cluster: Cluster,
  request: TraceRequest,
  { dryRun = false } = {},
): Promise<Trace> {
  try {
    return await cluster.send<Trace>(
      "POST",
      collectionPath(request.metadata.namespace) + (dryRun ? "?dryRun=All" : ""),
      request,
    );
  } catch (error) {
    if (hasCode(error, "conflict"))
      throw new TraceError("invalid", `${error.message}; read it with \`logs\`, or choose another --name`);
    if (hasCode(error, "invalid")) throw new TraceError("invalid", withoutWebhookPrefix(error.message));
    throw error;
  }
}

function heartbeat(): Record<string, string> {
  return { [HEARTBEAT_ANNOTATION]: new Date().toISOString() };
}

/** Sends one heartbeat at a time, so that they do not pile up before a server that is already busy. */
export async function keepAlive(
  client: KubeClient,
  { metadata }: Trace,
  signal: AbortSignal,
  intervalMs = HEARTBEAT_INTERVAL_MS,
): Promise<void> {
  for (let pauseMs = intervalMs; ; ) {
    await sleep(pauseMs, signal);
    if (signal.aborted) return;
    const startedMs = performance.now();
    let askedMs = 0;
    const patch = { metadata: { uid: metadata.uid, annotations: heartbeat() } };
    await client.send("PATCH", tracePath(metadata), patch, MERGE_PATCH, signal).catch((error: unknown) => {
      if (hasCode(error, "forbidden"))
        say(`The trace will soon expire, as we may not renew it: ${error.message}`);
      // The trace expires after six intervals without a heartbeat, so a longer pause would only lose it.
      askedMs = Math.min(askedPauseMs(error), 3 * intervalMs);
    });
    pauseMs = Math.max(askedMs, startedMs + intervalMs - performance.now());
  }
}

/**
 * Creates a trace, calls `use`, and then deletes the trace. Meanwhile it renews the trace's heartbeat annotation.
 * If the plugin is killed, the heartbeat stops and the operator deletes the trace.
 */
export async function withTemporaryTrace<Result>(
  cluster: Cluster,
  request: TraceRequest,
  use: (trace: Trace) => Promise<Result>,
): Promise<Result> {
  const annotations = { ...request.metadata.annotations, ...heartbeat() };
  const trace = await createTrace(cluster, { ...request, metadata: { ...request.metadata, annotations } });
  const { uid } = trace.metadata;
  const path = tracePath(trace.metadata);
  const over = new AbortController();
  void keepAlive(await cluster.client(), trace, over.signal);
  try {
    return await use(trace);
  } finally {
    over.abort();
    await cluster.send("DELETE", path, { preconditions: { uid } }).catch((error: unknown) => {
      if (hasCode(error, "not-found", "conflict")) return;
      say(
        `Could not remove ${describeRef(trace.metadata)}, which will expire by itself: ${messageOf(error)}`,
      );
    });
  }
}

/**
 * Suspends a trace and waits until its agents have detached, by which time they have sent all their results. It
 * stops waiting after `SUSPEND_PATIENCE_MS`.
 */
export async function suspendTrace(cluster: Cluster, { metadata }: Trace): Promise<void> {
  const path = tracePath(metadata);
  await cluster.send(
    "PATCH",
    path,
    { metadata: { uid: metadata.uid }, spec: { suspend: true } },
    MERGE_PATCH,
  );
  const timer = setTimeout(
    () => sayWaiting("last results", "Waiting for the last results. Ctrl-C again leaves without them."),
    2000,
  );
  try {
    for (const endMs = Date.now() + SUSPEND_PATIENCE_MS; Date.now() < endMs; await sleep(200)) {
      const phase = currentStatus(await cluster.get<Trace>(path))?.phase;
      if (phase && phase !== "Pending") return;
    }
  } finally {
    clearTimeout(timer);
    sayWaiting("last results", undefined);
  }
}
