import type { Check } from "../../crds/node-report.ts";

/** The result of one of `doctor`'s checks. */
export interface Diagnosis extends Check {
  /** The cluster, a node, or this machine. */
  subject: string;
}
