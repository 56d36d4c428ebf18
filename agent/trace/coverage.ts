// Says for each selected container whether it is traced, or why not: in status and in the stream.
import type { Target } from "../../catalogue/manifest.ts";
import type { Coverage } from "../../crds/node-report.ts";
import { type Attachment, MAX_LISTED, type Problem, WAITING, worstFirst } from "../../crds/status.ts";
import { notice, type Origin } from "../../stream/records.ts";
import type { Finding, TargetFinder } from "../uprobes/target-finder.ts";
import type { Program } from "./program.ts";
import type { Scope } from "./scope.ts";
import type { TraceLog } from "./trace-log.ts";

const ATTACHED = "Attached";
const MISSED = "Missed";

interface Remark {
  reason: string;
  message: string;
  attachment?: Pick<Attachment, "target" | "file" | "method">;
}

interface ContainerState {
  key: string;
  origin: Origin;
  alive: boolean;
  /** Undefined while the container is being looked at. */
  remarks: Remark[] | undefined;
}

const INVISIBLE: Remark = {
  reason: "CgroupNotFound",
  message: "it has no cgroup on the node; containers in a sandbox such as gVisor or Kata cannot be traced",
};

function titleOf(target: Target): string {
  return target.title ?? target.name;
}

function remarksOn({ target, path, outcome }: Finding): Remark[] {
  if (!outcome) {
    const message = `${path} ended before it could be examined; its events are missing unless that file was already probed`;
    return [{ reason: MISSED, message }];
  }
  const subject = `${titleOf(target)} in ${path}`;
  if (outcome.kind === "failed") {
    const hint = outcome.reason === "Unsupported" && target.hint ? `. ${target.hint}` : "";
    return [{ reason: outcome.reason, message: `cannot trace ${subject}: ${outcome.detail}${hint}` }];
  }
  const attachment = { target: target.name, file: path, method: outcome.method };
  return [
    { reason: ATTACHED, message: `tracing ${subject} (${outcome.method})`, attachment },
    ...outcome.warnings.map((warning) => ({ reason: "Unreadable", message: `${subject}: ${warning}` })),
  ];
}

function waitingFor(what: string): Remark {
  return { reason: WAITING, message: `${what} yet; tracing starts when one is` };
}

/** A required target is one probe that the user asked for, which any one file may satisfy. */
function describeFindings(targets: readonly Target[], findings: Finding[], alive: boolean): Remark[] {
  const outcomesOf = (target: Target): string[] =>
    findings.flatMap((it) => (it.target === target && it.outcome?.kind) || []);
  const remarks = findings
    .filter(
      ({ target, outcome }) =>
        !target.required || outcome?.kind !== "failed" || !outcomesOf(target).includes("attached"),
    )
    .flatMap(remarksOn);
  const unseen = alive ? targets.filter((target) => outcomesOf(target).length === 0) : [];
  const required = unseen.filter((target) => target.required);
  if (required.length > 0)
    return [...remarks, ...required.map((target) => waitingFor(`no file for ${titleOf(target)} is loaded`))];
  return unseen.length === targets.length
    ? [...remarks, waitingFor(`no ${unseen.map(titleOf).join(" or ")} is loaded`)]
    : remarks;
}

function standingOf(remarks: Remark[] | undefined): "traced" | "waiting" | "failed" {
  const has = (wanted: string): boolean => remarks?.some(({ reason }) => reason === wanted) ?? false;
  if (remarks?.some(({ reason }) => ![ATTACHED, MISSED, WAITING].includes(reason))) return "failed";
  return !remarks || (has(WAITING) && !has(ATTACHED)) ? "waiting" : "traced";
}

export class CoverageKeeper {
  readonly #scope: Scope;
  readonly #log: TraceLog;
  readonly #finder: TargetFinder | undefined;
  readonly #targets: readonly Target[];
  readonly #hooks: Attachment[];
  #announced = new Set<string>();

  constructor(
    scope: Scope,
    log: TraceLog,
    { targets, hooks = [] }: Pick<Program, "targets" | "hooks">,
    finder: TargetFinder | undefined,
  ) {
    this.#scope = scope;
    this.#log = log;
    this.#finder = finder;
    this.#targets = targets;
    this.#hooks = hooks.map(({ name, method }) => ({
      node: log.node || undefined,
      target: name,
      file: "kernel",
      method,
    }));
  }

  /** Adds a notice to the log for each thing that is new. */
  announce(): void {
    const current = new Set<string>();
    for (const { key, origin, remarks = [] } of this.#states()) {
      for (const { reason, message } of remarks) {
        const subject = `${key} ${message}`;
        const isNew = !this.#announced.has(subject) && !current.has(subject);
        if (isNew) this.#log.appendNotice(notice(this.#log.gadget, origin, reason, message), subject);
        current.add(subject);
      }
    }
    for (const subject of this.#announced.difference(current)) this.#log.standing.delete(subject);
    this.#announced = current;
  }

  report(): Coverage {
    const containers = { selected: 0, traced: 0, waiting: 0, failed: 0 };
    const problems: Problem[] = [];
    const attachments: Attachment[] = [];
    for (const { origin, alive, remarks } of this.#states()) {
      if (!alive) continue;
      const {
        node = origin.host?.node,
        namespace,
        podName: pod,
        containerName: container,
      } = origin.k8s ?? {};
      if (!origin.host) {
        containers.selected++;
        containers[standingOf(remarks)]++;
      }
      for (const { reason, message, attachment } of remarks ?? []) {
        if (attachment) attachments.push({ node, namespace, pod, container, ...attachment });
        else if (reason !== MISSED) problems.push({ node, namespace, pod, container, reason, message });
      }
    }
    // A node with nothing selected is no concern of the trace's owner.
    if (containers.selected > 0) attachments.unshift(...this.#hooks);
    return { containers, problems: worstFirst(problems), attachments: attachments.slice(0, MAX_LISTED) };
  }

  #states(): ContainerState[] {
    const states: ContainerState[] = this.#scope.invisible().map((origin) => ({
      key: `${origin.runtime?.containerId}`,
      origin,
      alive: true,
      remarks: [INVISIBLE],
    }));
    for (const workload of this.#scope.workloads()) {
      const { id, origin, alive } = workload;
      if (!origin) continue;
      const findings = this.#finder?.findings(workload);
      const remarks =
        this.#targets.length === 0 ? [] : findings && describeFindings(this.#targets, findings, alive);
      states.push({ key: String(id), origin, alive, remarks });
    }
    return states;
  }
}
