import type { Target } from "../../../catalogue/manifest.ts";
import type { ProbePlacement } from "../../../crds/spec.ts";
import type { ReportedCode } from "../../files/reported-code.ts";
import type { Workload } from "../../trace/scope.ts";
import type { Planner } from "./probe-plan.ts";

/** What a trace wants from the files that its containers map. */
export interface FileSearch {
  targets: readonly Target[];
  planner: Planner;
  placement: ProbePlacement;
  /** Set for a trace that names stacks. */
  observe?: CodeObserver;
}

/** Hears of all the code that selected processes map. */
export interface CodeObserver {
  /** Called for each process when its container is scanned. */
  onProcess(workload: Workload, pid: number): Promise<void>;
  /** Called for each later mapping. It may give work that is to be done in the container's turn. */
  onMapping(workload: Workload, code: ReportedCode): (() => Promise<void>) | undefined;
}
