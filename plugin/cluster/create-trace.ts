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
import { MERGE_PATCH } from "../../kube/client.ts";
import { withoutWebhookPrefix } from "../../kube/server-wording.ts";
import type { TraceRequest } from "../request/trace-request.ts";
import { say } from "../terminal/messages.ts";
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

/**
 * Creates a trace, calls `use`, and then deletes the trace. Meanwhile it renews the trace's heartbeat annotation.
 * If the plugin is killed, the heartbeat stops and the operator deletes the trace.
 */
export async function withTemporaryTrace<Result>(
  cluster: Cluster,
  request: TraceRequest,
  use: (trace: Trace) => Promise<Result>,
): Promise<Result> {
  const heartbeat = (): Record<string, string> => ({ [HEARTBEAT_ANNOTATION]: new Date().toISOString() });
  const annotations = { ...request.metadata.annotations, ...heartbeat() };
  const trace = await createTrace(cluster, { ...request, metadata: { ...request.metadata, annotations } });
  const { uid } = trace.metadata;
  const path = tracePath(trace.metadata);
  const timer = setInterval(() => {
    cluster
      .send("PATCH", path, { metadata: { uid, annotations: heartbeat() } }, MERGE_PATCH)
      .catch((error: unknown) => {
        if (hasCode(error, "forbidden"))
          say(`The trace will soon expire, as we may not renew it: ${error.message}`);
      });
  }, HEARTBEAT_INTERVAL_MS);
  try {
    return await use(trace);
  } finally {
    clearInterval(timer);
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
  for (let waitedMs = 0; waitedMs < SUSPEND_PATIENCE_MS; waitedMs += 200) {
    if (waitedMs === 2000) say("Waiting for the last results. Ctrl-C again leaves without them.");
    const phase = currentStatus(await cluster.get<Trace>(path))?.phase;
    if (phase && phase !== "Pending") return;
    await sleep(200);
  }
}
