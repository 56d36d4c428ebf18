// The engine for tplist. A listing attaches nothing. It is a trace so that it has a trace's selection, rights and stream.
import type { PlanFor } from "../../../catalogue/trace-plan.ts";
import { CoverageKeeper } from "../../trace/coverage.ts";
import type { EngineContext, RunningTrace } from "../common/engine.ts";
import { listScope } from "./list-scope.ts";

export async function startListing(plan: PlanFor<"listing">, context: EngineContext): Promise<RunningTrace> {
  await listScope(plan, context.scope, context.log, context.files);
  // The whole listing is in the log by now, so nothing is left to adjust or to flush.
  const nothing = (): void => undefined;
  return { coverage: new CoverageKeeper(context, []), adjust: nothing, setPeriod: nothing, flush: nothing };
}
