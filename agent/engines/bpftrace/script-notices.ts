// Puts into words, for each container, whether a script runs there and which of its files fall short.
import { WAITING } from "../../../crds/status.ts";
import { ATTACHED, type ContainerNotice } from "../../trace/container-notices.ts";
import type { Lack, ScriptTargets } from "./script-targets.ts";

export interface ScriptStanding {
  /** The release of bpftrace. It is undefined while the script waits for files. */
  runningWith: string | undefined;
  /** The names whose files may yet be loaded. */
  awaitable: string[];
}

function noticeOf(lack: Lack, { paths }: ScriptTargets, standing: ScriptStanding): ContainerNotice {
  if (lack.kind !== "absent") return { reason: "Unsupported", message: lack.message };
  const { name } = lack;
  if (standing.awaitable.includes(name)) {
    const next = standing.runningWith ? "its probes start" : "the script starts";
    return { reason: WAITING, message: `no ${name} is loaded yet; ${next} when one is`, awaited: name };
  }
  const next = paths.has(name) ? "" : "; the script starts on a node once a selected container there has one";
  return { reason: "Unsupported", message: `it has no file ${name}${next}` };
}

export function describeScript(
  targets: ScriptTargets,
  standing: ScriptStanding,
): Map<number, ContainerNotice[]> {
  const method = `bpftrace ${standing.runningWith}`;
  const attachment = { target: "script", file: "kernel", method };
  const attached: ContainerNotice[] = standing.runningWith
    ? [{ reason: ATTACHED, message: `tracing with ${method}`, attachment }]
    : [];
  return new Map(
    targets.workloads.map(({ id }) => [
      id,
      [...attached, ...(targets.lacks.get(id) ?? []).map((lack) => noticeOf(lack, targets, standing))],
    ]),
  );
}
