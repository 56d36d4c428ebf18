import type { Check } from "../../crds/node-report.ts";

/** The result of one of `doctor`'s checks. */
export interface Diagnosis extends Check {
  /** What was checked: the cluster, a node, or this machine. */
  subject: string;
  /** True for a node that the chart leaves out on purpose. Such a diagnosis is also `ok`. */
  skipped?: boolean;
}
