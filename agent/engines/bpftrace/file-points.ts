// Applies to a script's probes in one file the same safety checks as to any other uprobe, and finds the exits
// for its uretprobes.
import { hasCode, TraceError } from "../../../base/error.ts";
import { matchesWildcards } from "../../../base/wildcards.ts";
import type { ScriptPlan } from "../../../catalogue/script-plan.ts";
import { withCalledMacros } from "../../../probes/bpftrace/macros.ts";
import { type AttachPoint, fileOf } from "../../../probes/bpftrace/outline.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { functionAround } from "../../linux/elf/symbols.ts";
import { checkUsdtSite, usdtSites } from "../../linux/elf/usdt-notes.ts";
import { findFunctionSites } from "../../sites/function-sites.ts";
import { isInstructionStart } from "../../sites/returns/control-flow.ts";
import { planReturn, type ReturnPlan, type ReturnPolicy } from "../../sites/returns/return-plan.ts";
import { checkFunctionEntry } from "../../sites/site-checks.ts";
import { type EntryPlan, planEntries } from "./entry-points.ts";
import { functionsMatching, MAX_FUNCTIONS } from "./function-names.ts";
import { usdtWarnings } from "./usdt-warnings.ts";

export interface FunctionReturn {
  point: AttachPoint;
  name: string;
  plan: ReturnPlan;
}

export interface FilePoints {
  entries: Map<AttachPoint, EntryPlan>;
  returns: FunctionReturn[];
  warnings: string[];
  /** The file's whole build id note. It is empty if the file has none. */
  buildId: Buffer;
}

function unsupported(explanation: string): TraceError {
  return new TraceError("unsupported", explanation);
}

export function withArguments(text: string, { args }: ScriptPlan): string {
  return text.replaceAll('"', "").replace(/\$(\d+)/g, (_, index: string) => args[Number(index) - 1] ?? "");
}

async function planReturns(
  elf: ElfFile,
  point: AttachPoint,
  pattern: string,
  policy: ReturnPolicy,
  into: FilePoints,
): Promise<void> {
  const byAddress = /^\d/.test(pattern) ? await functionAround(elf, Number(pattern)) : undefined;
  const functions =
    byAddress?.address === Number(pattern) ? [byAddress] : await functionsMatching(elf, pattern);
  if (functions.length > MAX_FUNCTIONS)
    throw unsupported(`more than ${MAX_FUNCTIONS} functions match ${pattern}`);
  if (functions.length === 0) {
    if (/[(<~]|operator/.test(pattern))
      throw unsupported(`give the mangled name of ${pattern}, as --list shows it`);
    // This finds a function that exists only as the compiler's clones. Otherwise it throws an error that
    // suggests similar names.
    for (const { address } of (await findFunctionSites(elf, pattern)).sites)
      functions.push({ name: pattern, address, size: 0, kind: "function" });
  }
  const refusals: TraceError[] = [];
  for (const { name, address, kind } of functions) {
    try {
      if (kind === "indirect")
        throw unsupported(`${name} is an indirect function, whose implementation is chosen at run time`);
      await checkFunctionEntry(elf, address);
      const plan = await planReturn(elf, name, address, policy);
      into.returns.push({ point, name, plan });
      if (plan.caveat) into.warnings.push(plan.caveat);
    } catch (error) {
      if (!hasCode(error, "unsupported", "malformed")) throw error;
      refusals.push(error);
    }
  }
  if (refusals[0] && refusals.length === functions.length) throw refusals[0];
  into.warnings.push(...refusals.map(({ message }) => `${pattern} leaves out a function: ${message}`));
}

async function checkEntries(elf: ElfFile, place: string): Promise<void> {
  const [, pattern = "", offset = "0"] = /^(.*?)(?:\+(\d\w*))?$/s.exec(place) ?? [];
  const isAddress = /^\d/.test(pattern);
  const starts = isAddress
    ? [Number(pattern)]
    : (await functionsMatching(elf, pattern)).map(({ address }) => address);
  // bpftrace finds names that we do not, such as those in a separate debug file.
  if (starts.length === 0 && Number(offset) !== 0)
    throw unsupported(
      `no function ${pattern} is found, so the offset cannot be checked; give its mangled name`,
    );
  for (const start of starts) {
    const address = start + Number(offset);
    if ((isAddress || address !== start) && !(await isInstructionStart(elf, address)))
      throw unsupported(
        `${place} is not proven to start an instruction that can take a probe; --unsafe allows it, at the risk of a crash`,
      );
    await checkFunctionEntry(elf, address);
  }
}

/** `file` is the script's name for the file. Throws if a probe there could harm the program. */
export async function checkPoints(
  elf: ElfFile,
  file: string,
  plan: ScriptPlan,
  policy: ReturnPolicy,
): Promise<FilePoints> {
  const note = elf.section(".note.gnu.build-id");
  const checked: FilePoints = {
    entries: new Map(),
    returns: [],
    warnings: [],
    buildId: note && note.size < 256 ? await elf.contents(note) : Buffer.alloc(0),
  };
  const points = plan.outline.probes.flatMap((block) => block.points.map((point) => ({ block, point })));
  for (const { block, point } of points) {
    const named = fileOf(point);
    if (named?.text !== file) continue;
    const place = withArguments(point.text.slice(named.at - point.at + file.length + 1), plan).replace(
      /^cpp:(?!:)/,
      "",
    );
    const code = withCalledMacros(plan.outline.macros, [...block.predicate, ...block.body]);
    if (point.provider === "uretprobe") await planReturns(elf, point, place, policy, checked);
    else if (point.provider === "uprobe") {
      if (!policy.unsafe) await checkEntries(elf, place);
      const entries = await planEntries(elf, place, code, checked.buildId);
      checked.entries.set(point, entries);
      checked.warnings.push(...entries.warnings);
    } else {
      const name = place.split(":").at(-1) ?? "";
      const sites = (await usdtSites(elf)).filter((site) => matchesWildcards(name, site.name));
      if (!policy.unsafe) for (const site of sites) await checkUsdtSite(elf, site);
      checked.warnings.push(...(await usdtWarnings(elf, sites, code, policy)));
    }
  }
  return checked;
}
