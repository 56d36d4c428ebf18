// Generates the bpftrace statements that decide whether a task is selected. They read the kernel by offsets,
// so they need no headers and cannot clash with a script's own types.
import type { TaskScope } from "../../../probes/bpftrace/rewriting.ts";
import type { KernelOffsets } from "../../linux/bpf/self-inspector.ts";
import { kernelLayout } from "./kernel-layout.ts";
import { read } from "./kernel-reads.ts";
import type { LinePrefix } from "./line-prefix.ts";
import { ifPreparingContainer } from "./runtime-setup.ts";

/** The most ancestors, of a process or a cgroup, that the walk checks. It matches TG_TOP_CGROUP_LEVELS. */
const LEVELS = 64;
/** The script variable that holds the verdict in a probe. It is above zero if the task is selected. */
export const VERDICT = "$tg_verdict";

export interface Selector {
  offsets: KernelOffsets;
  cgroupVersion: 1 | 2;
  pidLevel: number;
  /** Whether the ids are of processes rather than cgroups. */
  byProcess: boolean;
  /**
   * The verdicts by id; the nearest ancestor with an entry decides. -1 means unselected, and any other value
   * is the pid that $container_pid stands for.
   */
  verdicts: ReadonlyMap<number, number>;
  /** Leaves out the launcher of a local command, as `tg_min_execs` does. */
  minExecs: number;
}

/** An expression for a task's pid or tid, as the agent's /proc shows it. */
export function visibleId(
  { offsets, pidLevel }: Selector,
  kind: "pid" | "tid",
  task = "(uint64)curtask",
): string {
  const pid = read(kind === "pid" ? read(task, offsets.groupLeader) : task, offsets.threadPid);
  return `(${read(pid, offsets.pidNumbers + pidLevel * offsets.pidNumberSize, "uint32")})`;
}

function cgroupOf({ offsets, cgroupVersion }: Selector, task: string): string {
  const set = read(task, offsets.cgroups);
  return cgroupVersion === 2
    ? read(set, offsets.unifiedCgroup)
    : read(read(set, offsets.pidsState), offsets.stateCgroup);
}

/**
 * The pieces of a walk up a task's cgroups or parents. `start` sets `$tg_at` to the first step; `id` and
 * `parent` are expressions of `$tg_at`.
 */
function ancestry(selector: Selector, task: string): { start: string; id: string; parent: string } {
  const { offsets, byProcess } = selector;
  if (byProcess)
    return {
      start: `$tg_at = ${task};`,
      id: visibleId(selector, "pid", "$tg_at"),
      parent: read("$tg_at", offsets.realParent),
    };
  const { "cgroup.level": level, "cgroup.ancestors": ancestors } = kernelLayout();
  const skipDepths =
    ancestors === undefined
      ? ""
      : ` if (${read("$tg_at", level, "uint32")} >= ${LEVELS}) { $tg_at = ${read("$tg_at", ancestors + 8 * (LEVELS - 1))}; }`;
  return {
    start: `$tg_at = ${cgroupOf(selector, task)};${skipDepths}`,
    id: read(read("$tg_at", offsets.cgroupNode), offsets.nodeId),
    // `self` is the first member of a cgroup, so a pointer to the parent's `self` is a pointer to the parent.
    parent: read("$tg_at", offsets.stateParent),
  };
}

export function taskScope(selector: Selector, prefix: LinePrefix, kind: "current" | "iterated"): TaskScope {
  const { offsets, verdicts, minExecs, pidLevel } = selector;
  const task = kind === "current" ? "(uint64)curtask" : "(uint64)ctx->task";
  const { start, id, parent } = ancestry(selector, task);
  const tests = Array.from(
    verdicts,
    ([key, verdict]) => `if ($tg_own == ${key}) { ${VERDICT} = ${verdict}; }`,
  );
  const hasStarted = minExecs > 0 ? ` && ${read(task, offsets.execCount)} >= ${minExecs}` : "";
  const hideSetup = ifPreparingContainer(
    offsets,
    { address: task, isCurrent: kind === "current", cgroupOf: (of) => cgroupOf(selector, of) },
    `${VERDICT} = -1;`,
  );
  // The walk counts its steps in $tg_id, and leaves in $tg_own the id that decided, such as the container's.
  const opening =
    `${start} $tg_id = (uint64)0; $tg_own = (uint64)0; ${VERDICT} = (int64)0; ` +
    `while ($tg_id < ${LEVELS} && ${VERDICT} == 0 && $tg_at != 0) { $tg_own = ${id}; ` +
    `${tests.join(" ")} $tg_at = ${parent}; $tg_id = $tg_id + 1; } ` +
    `if (${VERDICT} > 0) { ${hideSetup} } if (${VERDICT} > 0${hasStarted}) { `;
  // Read the ids ourselves in a PID namespace, where bpftrace's pid is the kernel's in some releases and zero
  // in others.
  const ids = (["pid", "tid"] as const).map((name) =>
    pidLevel === 0 && kind === "current" ? name : visibleId(selector, name, task),
  );
  const values =
    kind === "current" ? ["nsecs", "$tg_own", ...ids, "uid", "comm"] : ["nsecs", "$tg_own", ...ids];
  return {
    opening,
    variables: ["$tg_own", VERDICT],
    prefix: (what) => ({ format: prefix.format(what, values.length), args: values.join(", ") }),
  };
}
