// Puts into words what the search for a trace's targets has found in one container.
import type { Target } from "../../../catalogue/manifest.ts";
import { UNVERIFIED, WAITING } from "../../../crds/status.ts";
import { ATTACHED, type ContainerNotice, MISSED } from "../../trace/container-notices.ts";
import type { ProbeResult } from "./probe-result.ts";

/** A file of a container that is, or may be, one of the trace's targets. */
export interface TargetMatch {
  target: Target;
  path: string;
  /** The `key` of the mapped file, once it has been opened. */
  fileKey?: string;
  /** Undefined if the process ended before we could look at the file. */
  result: ProbeResult | undefined;
}

export function titleOf(target: Target): string {
  return target.title ?? target.name;
}

function unverified(subject: string, version: string | undefined): ContainerNotice {
  const problem = version ? `is version ${version}, which has not been tested` : "is of an unknown version";
  const message = `${subject} ${problem}; it is traced, but its events are unverified, so compare them with its own log`;
  return { reason: UNVERIFIED, message };
}

/** Gives "A", "A or B", or "A, B or C". */
function anyOf(names: string[]): string {
  return [names.slice(0, -1).join(", "), ...names.slice(-1)].filter(Boolean).join(" or ");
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
  const { isPerProcess, caveat, gap } = result.placement;
  const attachment = {
    target: target.name,
    file: path,
    method: result.method,
    ...(isPerProcess && { perProcess: true }),
  };
  return [
    {
      reason: ATTACHED,
      message: [
        `tracing ${subject} (${result.method})`,
        ...new Set(result.caveats),
        ...(caveat ? [caveat] : []),
      ].join("; "),
      attachment,
    },
    ...(gap ? [{ reason: MISSED, message: `${subject}: ${gap}` } as const] : []),
    ...result.warnings.map(
      (warning): ContainerNotice => ({ reason: "Unreadable", message: `${subject}: ${warning}` }),
    ),
    ...(result.build?.isVerified === false ? [unverified(subject, result.build.version)] : []),
  ];
}

function waitingFor(awaited: string): ContainerNotice {
  return { reason: WAITING, message: `no ${awaited} is loaded yet; tracing starts when one is`, awaited };
}

/**
 * A required target is a single probe that the user asked for. Any one file satisfies it, so its failures in
 * other files are then mentioned, but are no fault.
 */
export function describeMatches(
  targets: readonly Target[],
  matches: TargetMatch[],
  alive: boolean,
): ContainerNotice[] {
  const resultsOf = (target: Target): string[] =>
    matches.flatMap((it) => (it.target === target && it.result?.kind) || []);
  const notices = matches.flatMap((match): ContainerNotice[] => {
    const { target, result } = match;
    if (!target.required || result?.kind !== "failed" || !resultsOf(target).includes("attached"))
      return noticesOn(match);
    // A name such as pthread stands for several libraries, of which only one is expected to have the probe.
    return target.files.length > 1 && !target.defines
      ? []
      : noticesOn(match).map(({ message }) => ({ reason: MISSED, message }));
  });
  const unseen = alive ? targets.filter((target) => !target.optional && resultsOf(target).length === 0) : [];
  const required = unseen.filter((target) => target.required);
  if (required.length > 0)
    return [...notices, ...required.map((target) => waitingFor(`file for ${titleOf(target)}`))];
  return unseen.length === targets.length ? [...notices, waitingFor(anyOf(unseen.map(titleOf)))] : notices;
}
