import type { Check } from "../../crds/node-report.ts";
import type { DoctorFlags } from "../cli/flags.ts";
import { checkFormat, printDocument, printRows } from "../output/common/documents.ts";

export interface Diagnosis extends Check {
  /** The cluster, a node, or this machine. */
  subject: string;
}

async function diagnoseLocally(): Promise<Diagnosis[]> {
  const [{ checkMachine }, { localHierarchy }] = await Promise.all([
    import("../../agent/checks.ts"),
    import("../../agent/local/local-scope.ts"),
  ]);
  return (await checkMachine(localHierarchy)).map((check) => ({ subject: "this machine", ...check }));
}

/** Resolves with the exit code. */
export async function doctor(flags: DoctorFlags): Promise<number> {
  if (flags.output) checkFormat(flags.output, ["json", "yaml"]);
  const diagnoses = await (flags.local
    ? diagnoseLocally()
    : (await import("../cluster/diagnose.ts")).diagnoseCluster(flags));
  if (flags.output) printDocument(diagnoses, flags.output);
  else {
    const rows = diagnoses.map(({ subject, name, ok, detail }) => [
      subject,
      name,
      ok ? "ok" : "FAILED",
      detail,
    ]);
    printRows([["WHERE", "CHECK", "RESULT", "DETAIL"], ...rows]);
  }
  return diagnoses.every(({ ok }) => ok) ? 0 : 1;
}
