// Describes one run to the rewriter: its selection, its files, and the habits of its release of bpftrace.

import { builtFile } from "../../../base/installation.ts";
import type { ScriptPlan } from "../../../catalogue/script-plan.ts";
import { fileOf } from "../../../probes/bpftrace/outline.ts";
import { isIterator } from "../../../probes/bpftrace/rewrite.ts";
import type { Framing, Rewriting } from "../../../probes/bpftrace/rewriting.ts";
import type { AddedSymbols } from "./added-symbols.ts";
import { type Bpftrace, isAtLeast } from "./child.ts";
import { ExitProbes } from "./exit-probes.ts";
import type { RunOutput } from "./run-output.ts";
import type { ScriptTargets } from "./script-targets.ts";
import { type Selector, taskScope, VERDICT, visibleId } from "./task-scope.ts";

/** From this release on, bpftrace's output is read as text, and old scripts are adapted to its language. */
export const CURRENT_FROM = 24;
/** On x86-64 the return address lies between the stack pointer and a function's arguments. */
const STACK_ARGUMENTS_OFFSET = process.arch === "x64" ? 8 : 0;

export function rewritingFor(
  {
    bpftrace,
    plan,
    selector: base,
    constants,
  }: { bpftrace: Bpftrace; plan: ScriptPlan; selector: Omit<Selector, "verdicts">; constants: Set<string> },
  targets: ScriptTargets,
  { output, symbols, framing }: { output: RunOutput; symbols: AddedSymbols; framing: Framing | undefined },
): Rewriting {
  const selector = { ...base, verdicts: targets.verdicts };
  const isCurrent = isAtLeast(bpftrace, CURRENT_FROM);
  const neverFiring = `uprobe:${builtFile("addon.node")}:tracegadget_never_called`;
  const exits = new ExitProbes(targets.points, symbols);
  const additions = output.additions();
  return {
    scopeOf: (kind) => taskScope(selector, output.prefix, kind),
    pathsOf: (file) => targets.paths.get(file) ?? [],
    placeIn(path, point) {
      const file = targets.points
        .keys()
        .find((it) => targets.points.get(it) === path && it.entries.has(point));
      const entries = file?.entries.get(point);
      return file && entries?.functions ? symbols.addEntries(path, file, entries.functions) : entries?.symbol;
    },
    neverFiring,
    substitutesFor: (point) =>
      !targets.paths.has(fileOf(point)?.text ?? "")
        ? [{ points: [neverFiring], prelude: "", body: { builtins: { retval: "(uint64)0" } } }]
        : exits.substitutesFor(point, { processId: visibleId(selector, "pid"), countLost: additions.count }),
    replace(word, inTask) {
      if (word === "$container_pid")
        return inTask ? `((uint64)${VERDICT})` : String(targets.verdicts.values().find((pid) => pid > 0));
      // 0.25 removed sarg0 and its like, and crashes on them.
      if (isCurrent && /^sarg\d$/.test(word))
        return `(*(uint64 *)(reg("sp") + ${STACK_ARGUMENTS_OFFSET + 8 * Number(word.slice(4))}))`;
      if (selector.pidLevel === 0 || (word !== "pid" && word !== "tid")) return undefined;
      // On a nested node, as in kind, bpftrace's pid and $container_pid would otherwise come from different
      // PID namespaces.
      if (plan.usesContainerPid) return visibleId(selector, word);
      // There a current release gives 0 for a container's tasks, unless it is asked for the kernel's ids.
      return isCurrent ? `${word}(init)` : undefined;
    },
    needsArrow: !isAtLeast(bpftrace, 19),
    additions: isIterator(plan.outline) ? undefined : additions,
    framing,
    constants,
    oldScript: isCurrent && plan.isOld ? { args: plan.args } : undefined,
  };
}
