// Runs `bpftrace -l`. A file in the pattern refers to the selected containers' files.
import type { ScriptPlan } from "../../../catalogue/script-plan.ts";
import { notice, now } from "../../../stream/records.ts";
import type { TraceLog } from "../../trace/trace-log.ts";
import { type Bpftrace, Child } from "./child.ts";
import { Diagnostics } from "./diagnostics.ts";
import { textOf } from "./messages.ts";
import { nameRestorer } from "./script-run.ts";
import type { ScriptTargets } from "./script-targets.ts";
import { Splitter } from "./splitter.ts";

/** The most entries that a node lists, which is as many as the default replay buffer holds. */
const MAX_ENTRIES = 10_000;
const TIME_LIMIT_MS = 60_000;

export async function listProbes(
  bpftrace: Bpftrace,
  { plan, targets }: { plan: ScriptPlan; targets: ScriptTargets },
  log: TraceLog,
): Promise<void> {
  const [source, [file = ""], restoreNames] = [plan.outline.text, plan.files, nameRestorer(targets)];
  const names = new Set<string>();
  for (const pattern of targets.paths.get(file)?.map((path) => source.replace(`:${file}:`, `:${path}:`)) ?? [
    source,
  ]) {
    const [lines, diagnostics] = [new Splitter("\n"), new Diagnostics(plan)];
    const child = new Child(
      bpftrace,
      { args: ["-l", "--", pattern], input: "" },
      {
        onOutput(bytes) {
          for (const line of lines.add(bytes)) if (line) names.add(restoreNames(textOf(line)));
        },
        onLogLine: (line) => diagnostics.readLine(restoreNames(line)),
      },
    );
    const timer = setTimeout(() => void child.kill(), TIME_LIMIT_MS);
    const exit = await child.exited;
    clearTimeout(timer);
    if (exit !== 0) throw diagnostics.failure(exit);
  }
  const room = log.node ? MAX_ENTRIES : names.size;
  for (const name of names.values().take(room))
    log.appendListing({
      type: "listing",
      time: now(),
      gadget: log.gadget,
      ...log.origin,
      data: { kind: "probe", name },
    });
  if (names.size > room)
    log.appendNotice(
      notice(log.gadget, log.origin, "Gap", `a node lists only ${MAX_ENTRIES} entries; narrow the pattern`),
    );
}
