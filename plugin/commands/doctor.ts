import { printDocument } from "../output/common/documents.ts";
import { printRows } from "../output/common/rows.ts";
import type { Diagnosis } from "../request/diagnosis.ts";
import type { DoctorFlags } from "../request/flags.ts";
import { checkFormat } from "../request/output-formats.ts";

async function diagnoseLocally(): Promise<Diagnosis[]> {
  const [{ checkMachine }, { localHierarchy }] = await Promise.all([
    import("../../agent/checks.ts"),
    import("../../agent/local/local-scope.ts"),
  ]);
  return (await checkMachine(localHierarchy)).map((check) => ({ subject: "this machine", ...check }));
}

function resultOf({ ok, absent, skipped }: Diagnosis): string {
  if (skipped) return "skipped";
  if (!ok) return "FAILED";
  return absent ? "absent" : "ok";
}

/** Runs the checks and prints their results. Resolves with the exit code, which is 1 if any check failed. */
export async function doctor(flags: DoctorFlags): Promise<number> {
  if (flags.output) checkFormat(flags.output, ["json", "yaml"]);
  const diagnoses = await (flags.local
    ? diagnoseLocally()
    : (await import("../cluster/diagnose.ts")).diagnoseCluster(flags));
  if (flags.output) printDocument(diagnoses, flags.output);
  else {
    const rows = diagnoses.map((it) => [it.subject, it.name, resultOf(it), it.detail]);
    printRows([["WHERE", "CHECK", "RESULT", "DETAIL"], ...rows]);
  }
  return diagnoses.every(({ ok }) => ok) ? 0 : 1;
}
