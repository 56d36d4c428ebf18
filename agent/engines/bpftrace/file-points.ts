// Applies to a script's probes in one file the same safety checks as to any other uprobe, and finds the exits
// for its uretprobes.
import { hasCode, TraceError } from "../../../base/error.ts";
import { matchesWildcards } from "../../../base/wildcards.ts";
import type { ScriptPlan } from "../../../catalogue/script-plan.ts";
import { type AttachPoint, fileOf } from "../../../probes/bpftrace/outline.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { type ElfSymbol, functionAround, isFunction, searchSymbols } from "../../linux/elf/symbols.ts";
import { checkUsdtSite, usdtSites } from "../../linux/elf/usdt-notes.ts";
import { symbolAddresses } from "../../sites/choose-method.ts";
import { isInstructionStart } from "../../sites/returns/control-flow.ts";
import { planReturn, type ReturnPlan, type ReturnPolicy } from "../../sites/returns/return-plan.ts";
import { checkFunctionEntry } from "../../sites/site-checks.ts";

/** bpftrace's own limit on a script's probes. */
const MAX_FUNCTIONS = 512;

export interface FunctionReturn {
  point: AttachPoint;
  name: string;
  plan: ReturnPlan;
}

export interface FilePoints {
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

/**
 * Demangles a simple C++ symbol to a name without parameters, such as shop::Cart::add, which a script may use
 * for it.
 */
function qualifiedName(symbol: string): string | undefined {
  const [prefix, nested] = /^_Z(?:(N)[VK]*|L?)(?=\d)/.exec(symbol) ?? [];
  if (!prefix || symbol.includes(".")) return undefined;
  const parts: string[] = [];
  let rest = symbol.slice(prefix.length);
  do {
    const digits = /^\d*/.exec(rest)?.[0] ?? "";
    parts.push(rest.slice(digits.length, digits.length + Number(digits)));
    rest = rest.slice(digits.length + Number(digits));
  } while (nested && /^\d/.test(rest));
  return !nested || /^[EB]/.test(rest) ? parts.join("::") : undefined;
}

async function functionsMatching(elf: ElfFile, pattern: string): Promise<ElfSymbol[]> {
  const matches = (name: string | undefined): boolean =>
    name !== undefined && matchesWildcards(pattern, name);
  const found = await searchSymbols(elf, {
    prefix: "",
    limit: 10 * MAX_FUNCTIONS,
    wanted: isFunction,
    accepts: ({ name }) => matches(name) || matches(qualifiedName(name)),
  });
  return [...new Map(found.map((symbol) => [symbol.address, symbol])).values()];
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
    for (const address of await symbolAddresses(elf, [pattern]))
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
    returns: [],
    warnings: [],
    buildId: note && note.size < 256 ? await elf.contents(note) : Buffer.alloc(0),
  };
  for (const point of plan.outline.probes.flatMap(({ points }) => points)) {
    const named = fileOf(point);
    if (named?.text !== file) continue;
    const place = withArguments(point.text.slice(named.at - point.at + file.length + 1), plan).replace(
      /^cpp:(?!:)/,
      "",
    );
    if (point.provider === "uretprobe") await planReturns(elf, point, place, policy, checked);
    else if (policy.unsafe) continue;
    else if (point.provider === "uprobe") await checkEntries(elf, place);
    else {
      const name = place.split(":").at(-1) ?? "";
      for (const site of await usdtSites(elf))
        if (matchesWildcards(name, site.name)) await checkUsdtSite(elf, site);
    }
  }
  return checked;
}
