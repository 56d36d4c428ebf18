// The engine for bpftrace scripts, which run in a child process with BPF programs of its own.
import type { PlanFor } from "../../../catalogue/trace-plan.ts";
import { CoverageKeeper } from "../../trace/coverage.ts";
import type { EngineContext, RunningTrace } from "../common/engine.ts";
import { findBpftrace } from "./child.ts";
import { ScriptTracer } from "./script-tracer.ts";
import { startWatched } from "./stall-watch.ts";

export async function startScript(plan: PlanFor<"bpftrace">, context: EngineContext): Promise<RunningTrace> {
  const { node, files, resources } = context;
  const bpftrace = await findBpftrace();
  const script = new ScriptTracer(plan, context, bpftrace, await node.inspector.use(resources));
  const coverage = new CoverageKeeper(context, [script]);
  script.router.setFilter(plan.filter);
  script.failed.listen((error) => context.onFailure(error));
  script.finished.listen(() => context.onFinish());
  if (script.libraryWatch)
    resources.use((await node.mappingWatch.use(resources)).subscribe(context, script.libraryWatch));
  await startWatched(
    (own) => script.start(own),
    files,
    resources,
    (error) => context.onFailure(error),
  );
  return {
    coverage,
    adjust: ({ filter }) => script.router.setFilter(filter),
    // A script keeps its own intervals, and bpftrace empties the kernel's buffers itself.
    setPeriod: () => undefined,
    flush: () => undefined,
  };
}
