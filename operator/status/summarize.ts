// Rolls the nodes' reports up into a trace's status. Pure: the same view gives the same status.
import type { ConditionReason, ProblemReason } from "../../base/reasons.ts";
import type { TraceReport } from "../../crds/node-report.ts";
import { programName } from "../../crds/spec.ts";
import {
  type Condition,
  type ContainerCounts,
  isFault,
  MAX_LISTED,
  MAX_MESSAGE_LENGTH,
  type Phase,
  type Problem,
  type TraceStatus,
  worstFirst,
} from "../../crds/status.ts";
import { currentStatus, deadlineMs, type Trace } from "../../crds/trace.ts";

/** Ready waits this long for slow nodes. After that they are named, and join when they can. */
export const START_GRACE_MS = 20_000;
/** Completed waits this long for the nodes' last counts. */
export const STOP_GRACE_MS = 10_000;

const MAX_STATUS_BYTES = 30 * 1024;

/** The reason for an agent that is connected, but has not acted on the current spec yet. */
export const AGENT_BEHIND = "Starting";

export interface NodeState {
  name: string | undefined;
  /** Whether the trace selects anything there. */
  relevant: boolean;
  /** The node's report on the current spec, or why there is none. */
  report: TraceReport | { state: "absent"; reason: ProblemReason; message: string; transient: boolean };
}

export interface SpecCheck extends Pick<TraceStatus, "package" | "defaultDuration"> {
  /** Why the spec cannot run, if it cannot. */
  refusal?: Problem;
  /** Why that is not known yet. */
  waiting?: string;
}

export interface Situation extends SpecCheck {
  trace: Trace;
  nodes: NodeState[];
  /** How many more nodes match, but get no agent and are not missed. */
  skippedNodes: number;
  totals: { events: number; lost: number };
  /** When the operator first saw this generation. */
  seenAtMs: number;
  nowMs: number;
}

interface Judgement {
  phase: Phase;
  ready: boolean;
  reason: ConditionReason;
  message: string;
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

export function describeProblem({ node, pod, container, message }: Problem): string {
  const place = pod ? `${pod} [${container}]` : node && `node ${node}`;
  return place ? `${place}: ${message}` : message;
}

function problemsOf({ name, report }: NodeState): Problem[] {
  return report.state === "absent"
    ? [{ node: name, reason: report.reason, message: report.message }]
    : report.problems;
}

function sumContainers(nodes: NodeState[]): ContainerCounts {
  const total = { selected: 0, traced: 0, waiting: 0, failed: 0 };
  for (const { report } of nodes) {
    if (report.state === "absent") continue;
    for (const key of Object.keys(total) as (keyof ContainerCounts)[]) total[key] += report.containers[key];
  }
  return total;
}

function whyCompleted(trace: Trace, nodes: NodeState[], isTimeUp: boolean): string | undefined {
  const { phase, conditions, defaultDuration } = currentStatus(trace) ?? {};
  if (phase === "Completed") return conditions?.find(({ type }) => type === "Ready")?.message || phase;
  if (isTimeUp) return `ran for ${trace.spec.duration ?? defaultDuration}`;
  const reports = nodes.filter(({ relevant }) => relevant).map(({ report }) => report);
  const isAwaited = (report: NodeState["report"]): boolean =>
    report.state === "absent"
      ? report.transient
      : report.state === "running" &&
        !report.finished &&
        report.containers.selected > report.containers.failed;
  const hasFinished = reports.some((report) => report.state === "running" && report.finished);
  return hasFinished && !reports.some(isAwaited) ? "the script has exited" : undefined;
}

/** The judgement on a trace that should not be running, if it should not. */
function judgeInactive({
  trace,
  refusal,
  waiting,
  nodes,
  seenAtMs,
  nowMs,
}: Situation): Judgement | undefined {
  const inactive = (phase: Phase, reason: ConditionReason, message: string): Judgement => ({
    phase,
    ready: false,
    reason,
    message,
  });
  if (refusal) return inactive("Failed", refusal.reason, refusal.message);
  if (waiting) return inactive("Pending", "Pulling", waiting);
  const stillRunning = nodes.some(({ report }) => report.state === "running");
  if (trace.spec.suspend) {
    const lagging = nodes.some(({ report }) => report.state === "absent" && report.reason === AGENT_BEHIND);
    return lagging && nowMs - seenAtMs < START_GRACE_MS
      ? inactive("Pending", "Suspending", "waiting for the agents to detach")
      : inactive("Suspended", "Suspended", "spec.suspend is true");
  }
  const endMs = deadlineMs(trace) ?? Number.POSITIVE_INFINITY;
  const message = whyCompleted(trace, nodes, nowMs >= endMs + (stillRunning ? STOP_GRACE_MS : 0));
  return message ? inactive("Completed", "Completed", message) : undefined;
}

function judgeStart(
  { trace, nodes, seenAtMs, nowMs }: Situation,
  concerned: NodeState[],
): Judgement | undefined {
  const pending = (message: string): Judgement => ({
    phase: "Pending",
    ready: false,
    reason: "Starting",
    message,
  });
  if (nodes.length === 0) return pending("waiting for a node that matches spec.nodeSelector");
  const [failure] = concerned.flatMap(problemsOf);
  if (failure && concerned.every(({ report }) => report.state === "failed")) {
    return { phase: "Failed", ready: false, reason: failure.reason, message: describeProblem(failure) };
  }
  if (currentStatus(trace)?.startTime) return undefined;
  const noneRunning = !concerned.some(({ report }) => report.state === "running");
  // Even a node with no selected pod is waited for: the next pod may start there.
  const awaited = noneRunning
    ? concerned
    : nodes.filter(
        ({ report }) => report.state === "absent" && report.transient && nowMs - seenAtMs < START_GRACE_MS,
      );
  const [first] = awaited.flatMap(problemsOf);
  if (!first) return undefined;
  return pending(
    `waiting for ${awaited.length === 1 && first.node ? `node ${first.node}` : counted(awaited.length, "node")}: ${first.message}`,
  );
}

function judgeRunning(
  concerned: NodeState[],
  containers: ContainerCounts,
  problems: Problem[],
  attached: boolean,
): Judgement {
  const fault = problems.find(({ reason }) => isFault(reason));
  const running = concerned.filter(({ report }) => report.state === "running");
  const { selected, traced, failed } = containers;
  if (fault && (running.length === 0 || (failed > 0 && !attached && traced === 0))) {
    return { phase: "Degraded", ready: false, reason: fault.reason, message: describeProblem(fault) };
  }
  const message =
    selected === 0
      ? "attached, but no running container matches the selection yet"
      : `tracing ${traced} of ${counted(selected, "selected container")}`;
  return {
    phase: fault ? "Degraded" : "Running",
    ready: true,
    reason: selected === 0 ? "NoContainers" : "Attached",
    message,
  };
}

/** Whoever traces whole nodes expects all of them. */
function mentionSkipped({ trace, skippedNodes }: Situation, judgement: Judgement): Judgement {
  if (!trace.spec.host || skippedNodes === 0) return judgement;
  const message = `${judgement.message}; skipping ${counted(skippedNodes, "node")} without an agent (see \`doctor\`)`;
  return { ...judgement, message };
}

function conditionsOf({ trace, nowMs }: Situation, judgement: Judgement, problems: Problem[]): Condition[] {
  const condition = (type: string, holds: boolean, reason: ConditionReason, message: string): Condition => {
    const status = holds ? "True" : "False";
    const previous = trace.status?.conditions.find(
      (candidate) => candidate.type === type && candidate.status === status,
    );
    const lastTransitionTime =
      previous?.lastTransitionTime ?? new Date(nowMs).toISOString().replace(/\.\d+/, "");
    const observedGeneration = trace.metadata.generation;
    return {
      type,
      status,
      reason,
      message: message.slice(0, MAX_MESSAGE_LENGTH),
      observedGeneration,
      lastTransitionTime,
    };
  };
  const fault = judgement.phase === "Degraded" ? problems[0] : undefined;
  return [
    condition("Ready", judgement.ready, judgement.reason, judgement.message),
    condition(
      "Degraded",
      fault !== undefined,
      fault?.reason ?? judgement.phase,
      fault ? describeProblem(fault) : "",
    ),
    condition("Completed", judgement.phase === "Completed", judgement.phase, ""),
  ];
}

/** Names and paths are the containers' to choose, so the lists' lengths alone do not bound their size. */
function withinSize(status: TraceStatus): TraceStatus {
  const { problems, attachments } = status;
  if (
    Buffer.byteLength(JSON.stringify(status)) <= MAX_STATUS_BYTES ||
    problems.length + attachments.length === 0
  )
    return status;
  return withinSize(
    attachments.length >= problems.length
      ? { ...status, attachments: attachments.slice(0, -1) }
      : { ...status, problems: problems.slice(0, -1) },
  );
}

export function summarize(situation: Situation): TraceStatus {
  const { trace, refusal, nodes, totals, nowMs } = situation;
  const inactive = judgeInactive(situation);
  const relevant = nodes.filter((node) => node.relevant);
  const concerned = relevant.length > 0 ? relevant : nodes;
  const [active, skipped] = inactive ? [[], 0] : [nodes, situation.skippedNodes];
  const running = active.flatMap(({ report }) => (report.state === "running" ? [report] : []));
  const containers = sumContainers(active);
  const attachments = running.flatMap((report) => report.attachments).slice(0, MAX_LISTED);
  // A node with nothing selected is no concern of this trace, unless no node runs it.
  const troubled = active.filter(
    (node) => node.relevant || running.length === 0 || node.report.state === "running",
  );
  const problems = worstFirst(refusal ? [refusal] : troubled.flatMap(problemsOf));
  const judgement =
    inactive ??
    judgeStart(situation, concerned) ??
    mentionSkipped(situation, judgeRunning(concerned, containers, problems, attachments.length > 0));

  const previous = currentStatus(trace);
  const started = judgement.phase === "Running" || judgement.phase === "Degraded";
  const startTime = previous?.startTime ?? (started ? new Date(nowMs).toISOString() : undefined);
  const status: TraceStatus = {
    phase: judgement.phase,
    gadget: programName(trace.spec).slice(0, 100),
    package: situation.package,
    defaultDuration: situation.defaultDuration,
    observedGeneration: trace.metadata.generation,
    ...(startTime && { startTime }),
    conditions: conditionsOf(situation, judgement, problems),
    nodes: { desired: active.length, ready: running.length, ...(skipped > 0 && { skipped }) },
    containers,
    ...totals,
    problems,
    attachments,
  };
  // What was traced when the time ran out is part of the result.
  const stopping = nowMs >= (deadlineMs(trace) ?? Number.POSITIVE_INFINITY) && !refusal;
  if (!stopping || !previous) return withinSize(status);
  const { phase, conditions } = judgement.phase === "Completed" ? status : previous;
  return { ...previous, ...totals, phase, conditions };
}
