// What an agent tells the operator, from which the operator writes status.
import { createHash } from "node:crypto";
import type { Attachment, ContainerCounts, Problem } from "./status.ts";

export const AGENT_PORT = 8443;
/** The names in the certificates with which agents and the gateway know each other. */
export const AGENT_IDENTITY = "agent.tracegadget.internal";
export const GATEWAY_IDENTITY = "gateway.tracegadget.internal";

/** Followed by the digest. The operator puts a JSON list of the package's contents there, in base64. */
export const PACKAGES_PATH = "/packages/";

export interface Coverage {
  containers: ContainerCounts;
  /**
   * `awaited` names what a waiting container has yet to load, such as "JVM or Python". It is set only for a command
   * that `--local` started, so it never reaches a resource's status.
   */
  problems: (Problem & { awaited?: string })[];
  attachments: Attachment[];
}

export interface TraceReport extends Coverage {
  generation: number;
  state: "starting" | "running" | "stopped" | "failed";
  /** Changes when the counts start again from zero. */
  epoch: string;
  events: number;
  lost: number;
  /** Whether the agent holds anything that a stream should show. */
  hasRecords: boolean;
  /** Its script has exited. */
  finished?: boolean;
  /** The digest of a package that the operator has yet to hand over. */
  wantedPackage?: string;
}

export interface Check {
  name: string;
  ok: boolean;
  /** The node can run no trace at all. */
  fatal?: boolean;
  /** An optional feature is missing. That is no failure, so `ok` is true. */
  absent?: boolean;
  /** What was found and, on failure, the fix. */
  detail: string;
}

export interface NodeReport {
  checks: Check[];
  /** The `identityDigest` of the certificates that it has loaded. */
  identity: string;
  /** By trace UID. */
  traces: Record<string, TraceReport>;
}

/** After its first report an agent sends only what has changed, with null for a trace that has gone. */
export interface ReportChange extends Partial<Omit<NodeReport, "traces">> {
  traces: Record<string, TraceReport | null>;
}

export function identityDigest(ca: string, cert: string): string {
  return createHash("sha256").update(ca).update(cert).digest("hex").slice(0, 16);
}

/** What the gateway tells `doctor` about a node. */
export interface NodeHealth {
  node: string;
  kernel: string;
  /** Why there are no checks, if there are none. */
  absence?: string;
  /** True if the chart puts no agent there, so that nothing is wrong. `absence` says why. */
  skipped?: boolean;
  checks: Check[];
}
