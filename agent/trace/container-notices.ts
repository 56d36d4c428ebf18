// What there is to say about one container: what is attached, what is awaited, and what has failed.
import type { ProblemReason } from "../../base/reasons.ts";
import type { Target } from "../../catalogue/manifest.ts";
import { type Attachment, WAITING } from "../../crds/status.ts";
import type { Finding } from "../attach/uprobes/target-finder.ts";

export const ATTACHED = "Attached";
export const MISSED = "Missed";

export interface Remark {
  reason: ProblemReason | typeof ATTACHED | typeof MISSED;
  message: string;
  /** What the container has yet to load, such as "JVM or Python". */
  awaited?: string;
  attachment?: Pick<Attachment, "target" | "file" | "method">;
}

export const INVISIBLE: Remark = {
  reason: "CgroupNotFound",
  message: "it has no cgroup on the node; containers in a sandbox such as gVisor or Kata cannot be traced",
};

export function onCgroups(trouble: string | undefined): Remark[] {
  return trouble ? [{ reason: "TooManyCgroups", message: trouble }] : [];
}

function titleOf(target: Target): string {
  return target.title ?? target.name;
}

function remarksOn({ target, path, outcome }: Finding): Remark[] {
  if (!outcome) {
    const message = `${path} ended before it could be examined; its events are missing unless that file was already probed`;
    return [{ reason: MISSED, message }];
  }
  if (outcome.kind === "postponed") return [];
  const subject = `${titleOf(target)} in ${path}`;
  if (outcome.kind === "failed") {
    const hint = outcome.reason === "Unsupported" && target.hint ? `. ${target.hint}` : "";
    return [{ reason: outcome.reason, message: `cannot trace ${subject}: ${outcome.detail}${hint}` }];
  }
  const attachment = { target: target.name, file: path, method: outcome.method };
  return [
    {
      reason: ATTACHED,
      message: [`tracing ${subject} (${outcome.method})`, ...new Set(outcome.caveats)].join("; "),
      attachment,
    },
    ...outcome.warnings.map(
      (warning): Remark => ({ reason: "Unreadable", message: `${subject}: ${warning}` }),
    ),
  ];
}

function waitingFor(awaited: string): Remark {
  return { reason: WAITING, message: `no ${awaited} is loaded yet; tracing starts when one is`, awaited };
}

/** A required target is one probe that the user asked for, which any one file may satisfy. */
export function describeFindings(targets: readonly Target[], findings: Finding[], alive: boolean): Remark[] {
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
    return [...remarks, ...required.map((target) => waitingFor(`file for ${titleOf(target)}`))];
  return unseen.length === targets.length
    ? [...remarks, waitingFor(unseen.map(titleOf).join(" or "))]
    : remarks;
}

export function standingOf(remarks: Remark[] | undefined): "traced" | "waiting" | "failed" {
  const has = (wanted: Remark["reason"]): boolean =>
    remarks?.some(({ reason }) => reason === wanted) ?? false;
  if (remarks?.some(({ reason }) => ![ATTACHED, MISSED, WAITING].includes(reason))) return "failed";
  return !remarks || (has(WAITING) && !has(ATTACHED)) ? "waiting" : "traced";
}
