// What there is to say about one container: what is attached, what is awaited, and what has failed.
import type { ProblemReason } from "../../base/reasons.ts";
import type { Target } from "../../catalogue/manifest.ts";
import { type Attachment, WAITING } from "../../crds/status.ts";
import type { TargetMatch } from "../attach/uprobes/target-finder.ts";

export const ATTACHED = "Attached";
export const MISSED = "Missed";

export interface ContainerNotice {
  reason: ProblemReason | typeof ATTACHED | typeof MISSED;
  message: string;
  /** What the container has yet to load, such as "JVM or Python". */
  awaited?: string;
  attachment?: Pick<Attachment, "target" | "file" | "method">;
}

export const INVISIBLE: ContainerNotice = {
  reason: "CgroupNotFound",
  message: "it has no cgroup on the node; containers in a sandbox such as gVisor or Kata cannot be traced",
};

export function onCgroups(trouble: string | undefined): ContainerNotice[] {
  return trouble ? [{ reason: "TooManyCgroups", message: trouble }] : [];
}

function titleOf(target: Target): string {
  return target.title ?? target.name;
}

function noticesOn({ target, path, result }: TargetMatch): ContainerNotice[] {
  if (!result) {
    const message = `${path} ended before it could be examined; its events are missing unless that file was already probed`;
    return [{ reason: MISSED, message }];
  }
  if (result.kind === "postponed") return [];
  const subject = `${titleOf(target)} in ${path}`;
  if (result.kind === "failed") {
    const hint = result.reason === "Unsupported" && target.hint ? `. ${target.hint}` : "";
    return [{ reason: result.reason, message: `cannot trace ${subject}: ${result.detail}${hint}` }];
  }
  const attachment = { target: target.name, file: path, method: result.method };
  return [
    {
      reason: ATTACHED,
      message: [`tracing ${subject} (${result.method})`, ...new Set(result.caveats)].join("; "),
      attachment,
    },
    ...result.warnings.map(
      (warning): ContainerNotice => ({ reason: "Unreadable", message: `${subject}: ${warning}` }),
    ),
  ];
}

function waitingFor(awaited: string): ContainerNotice {
  return { reason: WAITING, message: `no ${awaited} is loaded yet; tracing starts when one is`, awaited };
}

/** A required target is one probe that the user asked for, which any one file may satisfy. */
export function describeMatches(
  targets: readonly Target[],
  matches: TargetMatch[],
  alive: boolean,
): ContainerNotice[] {
  const resultsOf = (target: Target): string[] =>
    matches.flatMap((it) => (it.target === target && it.result?.kind) || []);
  const notices = matches
    .filter(
      ({ target, result }) =>
        !target.required || result?.kind !== "failed" || !resultsOf(target).includes("attached"),
    )
    .flatMap(noticesOn);
  const unseen = alive ? targets.filter((target) => resultsOf(target).length === 0) : [];
  const required = unseen.filter((target) => target.required);
  if (required.length > 0)
    return [...notices, ...required.map((target) => waitingFor(`file for ${titleOf(target)}`))];
  return unseen.length === targets.length
    ? [...notices, waitingFor(unseen.map(titleOf).join(" or "))]
    : notices;
}

export function standingOf(notices: ContainerNotice[] | undefined): "traced" | "waiting" | "failed" {
  const has = (wanted: ContainerNotice["reason"]): boolean =>
    notices?.some(({ reason }) => reason === wanted) ?? false;
  if (notices?.some(({ reason }) => ![ATTACHED, MISSED, WAITING].includes(reason))) return "failed";
  return !notices || (has(WAITING) && !has(ATTACHED)) ? "waiting" : "traced";
}
