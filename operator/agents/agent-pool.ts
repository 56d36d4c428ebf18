import type { IncomingMessage } from "node:http";
import { request } from "node:https";
import { text } from "node:stream/consumers";
import { isDeepStrictEqual } from "node:util";
import { type ClientOptions, WebSocket } from "ws";
import { messageOf, TraceError } from "../../base/error.ts";
import { Signal } from "../../base/signal.ts";
import { backoffMs, sleep } from "../../base/timing.ts";
import { AGENT_IDENTITY, AGENT_PORT, type NodeReport, type ReportChange } from "../../crds/node-report.ts";
import { hostAndPort } from "../../kube/in-cluster.ts";
import { MAX_FRAME_BYTES, STREAM_PROTOCOL } from "../../stream/frames.ts";
import { closeWhenSilent } from "../../stream/socket.ts";
import type { AgentPod, ClusterView, PodSummary } from "../cluster-view.ts";
import { type Identity, identityIn } from "../tls/identity.ts";

const HANDSHAKE_TIMEOUT_MS = 5000;
const PUT_TIMEOUT_MS = 30_000;

export interface Agent {
  readonly node: string;
  readonly podName: string;
  pod: AgentPod;
  /** Undefined unless connected. */
  report?: NodeReport;
  lastError?: string;
}

/** Keeps a connection to every agent, on which it reports. Agents are reached by pod IP. */
export class AgentPool {
  /** An agent has come, gone or changed its state. */
  readonly changed = new Signal();
  /** What a connected agent says of one trace has changed. */
  readonly reported = new Signal<[uid: string, change: { agent: Agent; onlyCounts: boolean }]>();
  readonly #byNode = new Map<string, Agent & { stop: AbortController }>();
  #identity: Identity | undefined;

  constructor(view: ClusterView) {
    this.#identity = identityIn(view.operatorSecret.current);
    view.operatorSecret.changed.listen((secret) => {
      this.#identity = identityIn(secret);
    });
    for (const pod of view.pods.items.values()) this.#track(pod, undefined);
    view.pods.changed.listen((pod, previous) => this.#track(pod, previous));
  }

  on(node: string): Agent | undefined {
    return this.#byNode.get(node);
  }

  all(): Iterable<Agent> {
    return this.#byNode.values();
  }

  /** Resolves when each ready agent has been tried once, so that a new replica does not take them for missing. */
  async settled(): Promise<void> {
    const isUntried = ({ pod, report, lastError }: Agent): boolean =>
      pod.ready && !report && lastError === undefined;
    for (
      let waitedMs = 0;
      waitedMs < HANDSHAKE_TIMEOUT_MS && this.#byNode.values().some(isUntried);
      waitedMs += 50
    )
      await sleep(50);
  }

  open(agent: Agent, path: string): WebSocket {
    const { address, tls } = this.#routeTo(agent);
    const socket = new WebSocket(`wss://${address}${path}`, STREAM_PROTOCOL, {
      ...tls,
      maxPayload: MAX_FRAME_BYTES,
      handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
      perMessageDeflate: false,
    } as ClientOptions);
    return socket.on("open", () => closeWhenSilent(socket));
  }

  async put(agent: Agent, path: string, body: string): Promise<void> {
    const { address, tls } = this.#routeTo(agent);
    const options = { ...tls, method: "PUT", agent: false, signal: AbortSignal.timeout(PUT_TIMEOUT_MS) };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(`https://${address}${path}`, options, resolve).on("error", reject).end(body);
    });
    const answer = await text(response);
    if (response.statusCode !== 204)
      throw new TraceError("failed", `the agent answered ${response.statusCode} ${answer}`);
  }

  #routeTo({ pod }: Agent): { address: string; tls: Identity & { servername: string } } {
    if (!pod.address || !this.#identity) throw new TraceError("unavailable", "the agent has no address yet");
    return {
      address: hostAndPort(pod.address, AGENT_PORT),
      tls: { ...this.#identity, servername: AGENT_IDENTITY },
    };
  }

  #track(pod: PodSummary | undefined, previous: PodSummary | undefined): void {
    const { node, agent: state } = pod ?? previous ?? {};
    if (!node || !state) return;
    const known = this.#byNode.get(node);
    const isKnown = known?.pod.uid === state.uid;
    // A pod on its way out must not displace its successor.
    if (known && !isKnown && (!pod || state.terminating)) return;
    if (known && isKnown && pod) known.pod = state;
    else {
      known?.stop.abort();
      this.#byNode.delete(node);
      if (pod) {
        const agent = { node, podName: pod.name, pod: state, stop: new AbortController() };
        this.#byNode.set(node, agent);
        void this.#keepConnected(agent, agent.stop.signal);
      }
    }
    this.changed.emit();
  }

  async #keepConnected(agent: Agent, signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted; failures++) {
      await this.#readReports(agent, signal).catch((error: unknown) => {
        agent.lastError = messageOf(error);
      });
      if (agent.report || !agent.pod.address) failures = 0;
      const wasConnected = agent.report !== undefined;
      agent.report = undefined;
      if (wasConnected) this.changed.emit();
      // An agent that is starting will soon listen, and a user is waiting for it.
      await sleep(backoffMs(failures, failures < 40 ? 400 : 3000), signal);
    }
  }

  #readReports(agent: Agent, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const socket = this.open(agent, "/reports");
      const terminate = (): void => socket.terminate();
      signal.addEventListener("abort", terminate);
      socket.on("error", reject).on("close", () => {
        signal.removeEventListener("abort", terminate);
        resolve();
      });
      socket.on("message", (message: Buffer) => {
        try {
          this.#apply(agent, JSON.parse(message.toString()) as ReportChange);
        } catch (error) {
          reject(error);
          terminate();
        }
      });
    });
  }

  #apply(agent: Agent, { traces, ...node }: ReportChange): void {
    const isFirst = !agent.report;
    const report: NodeReport = Object.assign(agent.report ?? { checks: [], identity: "", traces: {} }, node);
    agent.report = report;
    agent.lastError = undefined;
    for (const [uid, trace] of Object.entries(traces)) {
      const previous = report.traces[uid];
      if (trace) report.traces[uid] = trace;
      else delete report.traces[uid];
      if (isFirst) continue;
      const onlyCounts = isDeepStrictEqual({ ...previous, events: trace?.events, lost: trace?.lost }, trace);
      this.reported.emit(uid, { agent, onlyCounts });
    }
    if (isFirst) this.changed.emit();
  }
}
