// The bpftrace statements that select a task. They read the kernel by offsets, so they need no
// headers and cannot clash with a script's own types.
import type { TaskScope } from "../../probes/bpftrace/rewrite.ts";
import type { KernelOffsets } from "../bpf/self-inspector.ts";
import type { LinePrefix } from "./line-prefix.ts";

/** A task's cgroup, or process, and this many less one above it are looked at. */
const DEPTH = 8;
/** In a probe, the verdict: above zero if the task is selected. */
export const VERDICT = "$tg_verdict";

export interface Selector {
  offsets: KernelOffsets;
  cgroupVersion: 1 | 2;
  pidLevel: number;
  /** Whether the ids are of processes rather than cgroups. */
  byProcess: boolean;
  /** By id; the nearest ancestor with an entry decides. It is -1, or else what $container_pid stands for. */
  verdicts: ReadonlyMap<number, number>;
  /** Leaves out the launcher of a local command, as `tg_min_execs` does. */
  minExecs: number;
}

const read = (base: string, offset: number, type = "uint64"): string =>
  `(uint64)*kptr((${type} *)(${base} + ${offset}))`;

/** As the agent's /proc shows it. */
export function visibleId(
  { offsets, pidLevel }: Selector,
  kind: "pid" | "tid",
  task = "(uint64)curtask",
): string {
  const pid = read(kind === "pid" ? read(task, offsets.groupLeader) : task, offsets.threadPid);
  return `(${read(pid, offsets.pidNumbers + pidLevel * offsets.pidNumberSize, "uint32")})`;
}

function ancestry(selector: Selector, task: string): { start: string; id: string; parent: string } {
  const { offsets, cgroupVersion, byProcess } = selector;
  if (byProcess)
    return {
      start: task,
      id: visibleId(selector, "pid", "$tg_at"),
      parent: read("$tg_at", offsets.realParent),
    };
  const set = read(task, offsets.cgroups);
  return {
    start:
      cgroupVersion === 2
        ? read(set, offsets.unifiedCgroup)
        : read(read(set, offsets.pidsState), offsets.stateCgroup),
    id: read(read("$tg_at", offsets.cgroupNode), offsets.nodeId),
    // A cgroup starts with its own state, so the parent's state is the parent.
    parent: read("$tg_at", offsets.stateParent),
  };
}

export function taskScope(selector: Selector, prefix: LinePrefix, kind: "current" | "iterated"): TaskScope {
  const { offsets, verdicts, minExecs, pidLevel } = selector;
  const task = kind === "current" ? "(uint64)curtask" : "(uint64)ctx->task";
  const { start, id, parent } = ancestry(selector, task);
  const tests = Array.from(
    verdicts,
    ([key, verdict]) => `if ($tg_id == ${key}) { ${VERDICT} = ${verdict}; }`,
  );
  const hasStarted = minExecs > 0 ? ` && ${read(task, offsets.execCount)} >= ${minExecs}` : "";
  const opening =
    `$tg_at = ${start}; $tg_id = (uint64)0; $tg_own = (uint64)0; ${VERDICT} = (int64)0; ` +
    `unroll(${DEPTH}) { if (${VERDICT} == 0 && $tg_at != 0) { $tg_id = ${id}; if ($tg_own == 0) { $tg_own = $tg_id; } ` +
    `${tests.join(" ")} $tg_at = ${parent}; } } if (${VERDICT} > 0${hasStarted}) { `;
  // In a PID namespace bpftrace's own pid is the kernel's in some releases, and zero in others.
  const ids = (["pid", "tid"] as const).map((name) =>
    pidLevel === 0 && kind === "current" ? name : visibleId(selector, name, task),
  );
  const values =
    kind === "current" ? ["nsecs", "$tg_own", ...ids, "uid", "comm"] : ["nsecs", "$tg_own", ...ids];
  return {
    opening,
    prefix: (what) => ({ format: prefix.format(what, values.length), args: values.join(", ") }),
  };
}
