import { TraceError } from "../../base/error.ts";
import { planTrace } from "../../catalogue/trace-plan.ts";
import type { TraceSpec } from "../../crds/spec.ts";
import { now } from "../../stream/records.ts";
import { Printer } from "../output/printer.ts";
import type { TplistFlags } from "../request/flags.ts";
import { TARGET_PATTERN, toolSpec } from "./bcc.ts";
import { run } from "./run.ts";

/** Lists this machine's tracepoints, or the contents of one library. Neither needs a trace. */
async function listWithoutProcess(spec: TraceSpec, flags: TplistFlags): Promise<number> {
  const printer = new Printer(flags);
  const { listLocally } = await import("../../agent/engines/listing/list-locally.ts");
  const plan = await planTrace(spec, "cluster");
  for (const data of await listLocally(plan)) {
    printer.print({
      kind: "record",
      node: "",
      record: { type: "listing", time: now(), gadget: plan.gadget.manifest.name, data },
    });
  }
  printer.finish();
  return 0;
}

function splitWords(words: string[], canHaveTarget: boolean): { target?: string; pattern?: string } {
  const [first, second] = words;
  if (second !== undefined) return { target: first, pattern: second };
  return canHaveTarget && TARGET_PATTERN.test(first ?? "") ? { target: first } : { pattern: first };
}

function kindOf({ functions, tracepoints }: TplistFlags, hasFiles: boolean): string {
  if (functions && tracepoints) throw new TraceError("invalid", "give either --functions or --tracepoints");
  if (functions) return "functions";
  return tracepoints || !hasFiles ? "tracepoints" : "usdt";
}

export async function tplist(
  words: string[],
  command: string[] | undefined,
  given: TplistFlags,
): Promise<number> {
  // In bcc `-l` names a library, and in kubectl it gives a label selector. Only a selector contains "=".
  const isSelector = given.lib?.includes("=");
  const library = command?.[0] ?? (isSelector ? undefined : given.lib);
  const flags = {
    ...given,
    selector: isSelector ? given.lib : given.selector,
    whenEmpty: "Nothing matches.",
  };
  const { target, pattern } = splitWords(words, !flags.local && flags.selector === undefined);
  const hasProcesses = [target, flags.selector, flags.pid, flags.cgroup, flags.host].some(
    (value) => value !== undefined,
  );
  const kind = kindOf(flags, hasProcesses || library !== undefined);

  const spec = await toolSpec({ gadget: "tplist" }, { kind, pattern, library }, flags);
  if (flags.local && !hasProcesses && (kind === "tracepoints" || library !== undefined))
    return listWithoutProcess(spec, flags);
  if (kind === "tracepoints" && !flags.local && !flags.clusterScope && !flags.allNamespaces) {
    flags.whenEmpty =
      "Nothing matches. Only syscalls:* are listed without --cluster-scope, and only on nodes with selected pods.";
  }
  // A listing is complete as soon as its trace is ready, so the trace needs almost no duration.
  return run(spec, { target, command: flags.local ? undefined : command }, { ...flags, duration: "1ms" });
}
