import * as z from "zod";
import { parseDurationMs } from "../base/quantities.ts";
import { type Labels, matchesLabels } from "./label-selector.ts";
import { API_VERSION } from "./names.ts";
import { clusterTraceSpec, type TraceSpec, traceSpec } from "./spec.ts";
import type { TraceStatus } from "./status.ts";

const documentFields = {
  apiVersion: z.literal(API_VERSION),
  metadata: z.looseObject({ name: z.string().optional(), namespace: z.string().optional() }).default({}),
  status: z.unknown().optional(),
};

/** A trace as a user writes it. */
export const traceDocument = z.discriminatedUnion(
  "kind",
  [
    z.strictObject({ ...documentFields, kind: z.literal("TraceGadget"), spec: traceSpec }),
    z.strictObject({ ...documentFields, kind: z.literal("ClusterTraceGadget"), spec: clusterTraceSpec }),
  ],
  { error: "must be TraceGadget or ClusterTraceGadget" },
);

/** A trace of either kind as the API server returns it. */
export interface Trace {
  metadata: {
    name: string;
    namespace?: string;
    uid: string;
    generation: number;
    resourceVersion: string;
    creationTimestamp: string;
    annotations?: Record<string, string>;
  };
  spec: TraceSpec;
  status?: TraceStatus;
}

/** Only the cluster kind may probe the kernel or read its memory. */
export type Reach = "namespace" | "cluster";

export function reachOf(metadata: { namespace?: string }): Reach {
  return metadata.namespace ? "namespace" : "cluster";
}

/** Status, unless it still describes an earlier spec. */
export function currentStatus(trace: Trace): TraceStatus | undefined {
  return trace.status?.observedGeneration === trace.metadata.generation ? trace.status : undefined;
}

/** The digest to which the operator has pinned the spec's package. */
export function pinnedDigest({ spec, status }: Trace): string | undefined {
  return status?.package?.reference === spec.gadget ? status?.package?.digest : undefined;
}

/** When `spec.duration` runs out, once the trace has started. */
export function deadlineMs(trace: Trace): number | undefined {
  const { startTime, defaultDuration = "" } = currentStatus(trace) ?? {};
  const durationMs = parseDurationMs(trace.spec.duration ?? defaultDuration);
  return startTime && durationMs ? Date.parse(startTime) + durationMs : undefined;
}

/** Neither suspended nor over. */
export function isActive(trace: Trace): boolean {
  const isOver =
    currentStatus(trace)?.phase === "Completed" ||
    Date.now() >= (deadlineMs(trace) ?? Number.POSITIVE_INFINITY);
  return !trace.spec.suspend && !isOver;
}

export function selectsNode(spec: TraceSpec, nodeLabels: Labels): boolean {
  return matchesLabels({ matchLabels: spec.nodeSelector }, nodeLabels);
}

export function selectsPod(
  { metadata, spec }: { metadata: { namespace?: string }; spec: TraceSpec },
  pod: { name: string; namespace: string; labels: Labels },
  namespaceLabels: Labels,
): boolean {
  const inNamespace = metadata.namespace
    ? pod.namespace === metadata.namespace
    : matchesLabels(spec.namespaceSelector, namespaceLabels);
  return inNamespace && (spec.pods?.includes(pod.name) ?? true) && matchesLabels(spec.selector, pod.labels);
}

export function selectsContainer(spec: TraceSpec, name: string): boolean {
  return spec.containers?.includes(name) ?? true;
}
