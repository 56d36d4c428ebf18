import { isDeepStrictEqual } from "node:util";
import { hasCode } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import { configuredQuotas, namespaceFull } from "../../catalogue/quotas.ts";
import { HEARTBEAT_ANNOTATION, tracePath } from "../../crds/names.ts";
import { packageReference } from "../../crds/spec.ts";
import type { TraceStatus } from "../../crds/status.ts";
import { currentStatus, deadlineMs, type Trace } from "../../crds/trace.ts";
import type { KubeClient } from "../../kube/client.ts";
import { type ContactClock, MIN_CONTACT_WAIT_MS } from "../../kube/contact-clock.ts";
import { isPlaceholder } from "../../kube/trimmed-trace.ts";
import { explainAbsence } from "../agents/absence.ts";
import type { AgentPool } from "../agents/agent-pool.ts";
import type { ClusterView, NodeInfo } from "../cluster-view.ts";
import { type PackagePuller, PULL_RETRY_MS, type Pull } from "../packages/package-puller.ts";
import { checkSpec } from "./check-spec.ts";
import { FailureEvents } from "./failure-events.ts";
import {
  AGENT_BEHIND,
  type NodeState,
  type SpecCheck,
  START_GRACE_MS,
  STOP_GRACE_MS,
  summarize,
} from "./summarize.ts";

const MIN_WRITE_INTERVAL_MS = 200;
const COUNTS_WRITE_INTERVAL_MS = 5000;
/** Every agent watches every trace, so a write costs the API server one event for each node. */
const WRITE_MS_PER_NODE = 2;
/** The most watch events a second that may come from writes which change only the counts. */
const COUNT_EVENTS_PER_SECOND = 2000;
/** Six missed heartbeats. */
const HEARTBEAT_TIMEOUT_MS = 60_000;

/**
 * What the leader remembers about a trace beyond the resource itself. A new leader starts with none of it.
 */
interface Memory {
  uid: string;
  generation: number;
  /** When this generation was first seen, by the contact clock. */
  seenAtMs: number;
  check: SpecCheck;
  /** The state of the package's pull when `check` was made. */
  pull?: Pull;
  writtenAtMs: number;
  judgedAtMs: number;
  /** The heartbeat annotation, and when it last changed by the contact clock. */
  heartbeat: { value: string | undefined; atMs: number };
  /**
   * The counts from each agent, keyed by its epoch, so that the counts of an agent that has gone are kept.
   */
  counts: Map<string, { events: number; lost: number }>;
  events: FailureEvents;
}

/**
 * Removes a node's identity from its state. A namespace is not told about nodes that hold none of its
 * selected pods.
 */
function anonymous({ report }: NodeState): NodeState {
  if (report.state === "absent") {
    const message =
      report.reason === "AgentUnavailable"
        ? `the agent is ${report.transient ? "starting" : "unavailable; see `doctor`"}`
        : report.message;
    return { name: undefined, relevant: false, report: { ...report, message } };
  }
  const problems = report.problems.map((problem) =>
    problem.pod ? problem : { ...problem, node: undefined },
  );
  return { name: undefined, relevant: false, report: { ...report, problems } };
}

function differsOnlyInCounts(status: TraceStatus, previous: TraceStatus | undefined): boolean {
  return isDeepStrictEqual({ ...previous, events: status.events, lost: status.lost }, status);
}

export class StatusWriter {
  readonly #client: KubeClient;
  readonly #view: ClusterView;
  readonly #agents: AgentPool;
  readonly #puller: PackagePuller;
  readonly #clock: ContactClock;
  readonly #tracesPerNamespace = configuredQuotas().tracesPerNamespace;
  readonly #memories = new Map<string, Memory>();

  constructor(
    client: KubeClient,
    view: ClusterView,
    agents: AgentPool,
    puller: PackagePuller,
    clock: ContactClock,
  ) {
    this.#clock = clock;
    this.#puller = puller;
    this.#client = client;
    this.#view = view;
    this.#agents = agents;
  }

  /** How long a change may wait, so that the reports of many nodes are judged together. */
  delayFor(key: string, onlyCounts: boolean): number {
    const { judgedAtMs = 0, writtenAtMs = 0 } = this.#memories.get(key) ?? {};
    const judgeAtMs = judgedAtMs + this.#view.nodes.items.size * WRITE_MS_PER_NODE;
    return Math.max(
      0,
      Math.max(judgeAtMs, onlyCounts ? writtenAtMs + this.#writeIntervalMs(true) : 0) - Date.now(),
    );
  }

  #writeIntervalMs(onlyCounts: boolean): number {
    const nodes = this.#view.nodes.items.size;
    if (!onlyCounts) return Math.max(MIN_WRITE_INTERVAL_MS, nodes * WRITE_MS_PER_NODE);
    return Math.max(COUNTS_WRITE_INTERVAL_MS, (1000 * nodes * this.#memories.size) / COUNT_EVENTS_PER_SECOND);
  }

  /** Resolves with the time until the trace needs another look, if it does. */
  async reconcile(key: string): Promise<number | undefined> {
    const trace = this.#view.traces.get(key);
    const knownUid = this.#memories.get(key)?.uid;
    if (knownUid && knownUid !== trace?.metadata.uid) this.#puller.forget(knownUid);
    if (!trace) {
      this.#memories.delete(key);
      return undefined;
    }
    // The store is fetching the full spec, and will signal a change when it has it.
    if (isPlaceholder(trace) && this.#view.traces.isWithinQuota(trace)) return undefined;
    const memory = await this.#remember(key, trace);
    const expiryMs =
      memory.heartbeat.value === undefined ? undefined : memory.heartbeat.atMs + HEARTBEAT_TIMEOUT_MS;
    try {
      if (expiryMs !== undefined && this.#clock.nowMs >= expiryMs) return await this.#expire(key, trace);
      const nowMs = Date.now();
      const [expiresMs, graceEndsMs] = [expiryMs, memory.seenAtMs + START_GRACE_MS].map((contactMs) =>
        this.#soonestTimeOf(contactMs, nowMs),
      );
      const retryMs = await this.#writeStatus(trace, memory, nowMs);
      const endMs = deadlineMs(trace);
      const moments = [
        retryMs,
        expiresMs,
        memory.pull?.state === "failed" ? nowMs + PULL_RETRY_MS : undefined,
        graceEndsMs,
        endMs,
        endMs && endMs + STOP_GRACE_MS,
      ];
      const nextMs = Math.min(...moments.filter((ms): ms is number => ms !== undefined && ms > nowMs));
      return Number.isFinite(nextMs) ? nextMs - Date.now() : undefined;
    } catch (error) {
      if (hasCode(error, "not-found")) return undefined;
      throw error;
    }
  }

  /**
   * The earliest time of day at which the contact clock can reach `contactMs`. Undefined if it is already
   * well past that.
   */
  #soonestTimeOf(contactMs: number | undefined, nowMs: number): number | undefined {
    if (contactMs === undefined || contactMs + MIN_CONTACT_WAIT_MS < this.#clock.nowMs) return undefined;
    return nowMs + Math.max(MIN_CONTACT_WAIT_MS, contactMs - this.#clock.nowMs);
  }

  async #expire(key: string, { metadata }: Trace): Promise<undefined> {
    await this.#client.send("DELETE", tracePath(metadata), {
      preconditions: { resourceVersion: metadata.resourceVersion },
    });
    log.info({ trace: key }, "trace deleted, as its client has gone");
    return undefined;
  }

  async #remember(key: string, trace: Trace): Promise<Memory> {
    const { uid, generation, annotations } = trace.metadata;
    const known = this.#memories.get(key);
    const blank = { value: undefined, atMs: 0 };
    const memory: Memory =
      known?.uid === uid
        ? known
        : {
            uid,
            generation: 0,
            seenAtMs: 0,
            check: {},
            writtenAtMs: 0,
            judgedAtMs: 0,
            heartbeat: blank,
            counts: new Map(),
            events: new FailureEvents(),
          };
    this.#memories.set(key, memory);
    const isWithinQuota = this.#view.traces.isWithinQuota(trace);
    const pull = isWithinQuota ? this.#followPackage(trace) : undefined;
    if (!isWithinQuota) {
      // A trace over the quota is neither pulled nor planned. Resetting `generation` has it checked once it
      // is within the quota.
      this.#puller.forget(uid);
      Object.assign(memory, {
        check: { refusal: namespaceFull(this.#tracesPerNamespace) },
        pull,
        generation: 0,
      });
    } else if (memory.generation !== generation || memory.pull !== pull)
      Object.assign(memory, {
        check: await checkSpec(trace, pull),
        pull,
        generation,
        seenAtMs: this.#clock.nowMs,
      });
    const value = annotations?.[HEARTBEAT_ANNOTATION];
    if (memory.heartbeat.value !== value) memory.heartbeat = { value, atMs: this.#clock.nowMs };
    return memory;
  }

  #followPackage(trace: Trace): Pull | undefined {
    const reference = packageReference(trace.spec);
    if (reference && currentStatus(trace)?.phase !== "Completed")
      return this.#puller.follow(trace, reference);
    this.#puller.forget(trace.metadata.uid);
    return undefined;
  }

  /** Resolves with when to try again, if it is too soon to write. */
  async #writeStatus(trace: Trace, memory: Memory, nowMs: number): Promise<number | undefined> {
    const { check, seenAtMs } = memory;
    memory.judgedAtMs = nowMs;
    const situation = {
      ...check,
      trace,
      seenAtMs: nowMs - (this.#clock.nowMs - seenAtMs),
      nowMs,
      ...(check.refusal ? { nodes: [], skippedNodes: 0 } : this.#nodeStates(trace, memory.pull)),
      totals: this.#totals(trace, memory),
    };
    // The round trip drops undefined members, as the API server does.
    const status = JSON.parse(JSON.stringify(summarize(situation))) as TraceStatus;
    if (isDeepStrictEqual(status, trace.status)) return undefined;
    const dueMs = memory.writtenAtMs + this.#writeIntervalMs(differsOnlyInCounts(status, trace.status));
    if (nowMs < dueMs) return dueMs;
    await this.#client.send("PUT", `${tracePath(trace.metadata)}/status`, { ...trace, status });
    memory.writtenAtMs = nowMs;
    memory.events.tell(this.#client, trace, status);
    return undefined;
  }

  #totals({ metadata, status }: Trace, { counts }: Memory): { events: number; lost: number } {
    for (const agent of this.#agents.all()) {
      const report = agent.report?.traces[metadata.uid];
      if (report?.hasRecords) counts.set(report.epoch, { events: report.events, lost: report.lost });
    }
    const total = (name: "events" | "lost"): number =>
      Math.max(
        status?.[name] ?? 0,
        counts.values().reduce((sum, count) => sum + count[name], 0),
      );
    return { events: total("events"), lost: total("lost") };
  }

  #nodeStates(trace: Trace, pull: Pull | undefined): { nodes: NodeState[]; skippedNodes: number } {
    const matching = this.#view.nodesOf(trace);
    const nodes = matching
      // A taint that came later keeps new agents off a node, but leaves the present one running.
      .filter(({ node, skipped }) => !skipped || this.#agents.on(node.name)?.report)
      .sort((a, b) => (a.node.name < b.node.name ? -1 : 1))
      .map(({ node, relevant }) => {
        const state = { name: node.name, relevant, report: this.#reportOf(trace, node, pull) };
        return trace.metadata.namespace && !state.relevant ? anonymous(state) : state;
      });
    return { nodes, skippedNodes: matching.length - nodes.length };
  }

  #reportOf({ metadata, spec }: Trace, node: NodeInfo, pull: Pull | undefined): NodeState["report"] {
    const agent = this.#agents.on(node.name);
    if (!agent?.report) return { state: "absent", ...explainAbsence(this.#view, node, agent) };
    const { checks, traces } = agent.report;
    const fatal = checks.find((check) => check.fatal);
    if (fatal) return { state: "absent", reason: "NodeUnsupported", message: fatal.detail, transient: false };
    const report = traces[metadata.uid];
    const settled = spec.suspend ? ["stopped"] : ["running", "failed"];
    if (report?.generation === metadata.generation && settled.includes(report.state)) return report;
    if (report?.wantedPackage && pull?.state === "failed")
      return { state: "absent", reason: "PackageUnavailable", message: pull.message, transient: false };
    return {
      state: "absent",
      reason: AGENT_BEHIND,
      message: "the agent is attaching the gadget",
      transient: true,
    };
  }
}
