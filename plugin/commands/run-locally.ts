import type { LocalTarget } from "../../agent/local/run-local.ts";
import { TraceError } from "../../base/error.ts";
import { parseDurationMs } from "../../base/quantities.ts";
import { quote } from "../../base/suggest.ts";
import { planTrace } from "../../catalogue/trace-plan.ts";
import type { TraceSpec } from "../../crds/spec.ts";
import type { RunFlags } from "../flags.ts";
import { catchInterrupts } from "../interrupt.ts";
import { say } from "../output/messages.ts";
import { Printer } from "../output/printer.ts";

const CLUSTER_FIELDS = [
  "selector",
  "pods",
  "containers",
  "nodeSelector",
  "namespaceSelector",
  "host",
] as const;

function chooseTarget(command: string[] | undefined, { cgroup, pid, host }: RunFlags): LocalTarget {
  if (pid !== undefined && !/^[1-9]\d{0,8}$/.test(pid))
    throw new TraceError("invalid", `--pid: ${quote(pid)} is not a process id`);
  const targets: LocalTarget[] = [];
  if (command?.length) targets.push({ kind: "command", argv: command });
  if (cgroup !== undefined) targets.push({ kind: "cgroup", path: cgroup });
  if (pid !== undefined) targets.push({ kind: "process", pid: Number(pid) });
  if (host) targets.push({ kind: "host" });
  const [target, ...others] = targets;
  if (!target || others.length > 0) {
    throw new TraceError(
      "invalid",
      "--local needs exactly one target: -- COMMAND, --cgroup PATH, --pid N or --host",
    );
  }
  return target;
}

export async function runLocally(
  spec: TraceSpec,
  command: string[] | undefined,
  flags: RunFlags,
): Promise<number> {
  const plan = await planTrace(spec);
  const printer = new Printer(flags);
  printer.checkFields(plan.gadget.manifest);
  const target = chooseTarget(command, flags);
  if (spec.suspend)
    throw new TraceError("invalid", "spec.suspend is true, so there is nothing to run; remove it");
  const ignored = CLUSTER_FIELDS.filter((field) => spec[field] !== undefined);
  if (ignored.length > 0)
    say(`With --local the target replaces ${ignored.map((field) => `spec.${field}`).join(", ")}.`);

  const { runLocal } = await import("../../agent/local/run-local.ts");
  return runLocal(
    {
      plan,
      durationMs: parseDurationMs(spec.duration ?? ""),
      signal: catchInterrupts(),
      output: process.stdout,
      onFrame: (frame) => printer.print(frame),
      onReady: () => target.kind === "command" || say(`Tracing with ${spec.gadget}. Ctrl-C stops.`),
    },
    target,
  );
}
