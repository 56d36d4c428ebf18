// Finds the functions that HotSpot runs around a safepoint: by their symbols, or else by the log messages in them.
//
// Sources, in OpenJDK's src/hotspot/share: runtime/safepoint.cpp, runtime/vmThread.cpp and
// services/runtimeService.cpp.
import { hasCode, TraceError } from "../../../base/error.ts";
import { disassemblerFor } from "../../linux/disassembly/disassembler.ts";
import type { CodeRange } from "../../linux/elf/eh-frame.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { FunctionIndex, loadSection, textAddresses } from "../../linux/elf/function-index.ts";
import { locateFunction } from "../../linux/elf/locate-function.ts";
import { findFunction } from "../../linux/elf/symbols.ts";
import { checkUsdtSite, usdtSites } from "../../linux/elf/usdt-notes.ts";
import type { Code } from "../../linux/elf/x86-references.ts";

const MAX_FORMAT_BYTES = 64;
const MAX_FUNCTION_BYTES = 32 * 1024;
const MAX_STEPS_BEFORE_CALL = 64;
const MAX_OPERATION_SITES = 4;

/** The messages changed in JDK 13. Each pair is for the safepoint's start and its end. */
const MESSAGES = [
  ["Safepoint synchronization initiated", 'Safepoint "%s", Time since last'],
  ["Application time: %3.7f", "Total time for which application threads were stopped"],
];
const PROBES = ["safepoint__begin", "safepoint__end"];

/** A message by which the VM thread notes each operation in its event log, which it does in every build. */
export type OperationFormat = { address: number; name_argument: number };

export function operationFormats(constants: Code): OperationFormat[] {
  return textAddresses(constants, "Executing").flatMap((address) => {
    const at = address - constants.address;
    const [start] = /^Executing[ %a-z]*VM operation: %s/.exec(
      constants.bytes.toString("latin1", at, at + MAX_FORMAT_BYTES),
    ) ?? [""];
    return start ? [{ address, name_argument: start.split("%s").length - 2 }] : [];
  });
}

async function bySymbol(elf: ElfFile, name: string): Promise<number[] | undefined> {
  const symbols = await findFunction(elf, name, [".symtab"]);
  return symbols.length > 0 ? symbols.map(({ address }) => address) : undefined;
}

/**
 * The first direct call that runs after the instruction at `from`. The function is decoded from its start, so the
 * result is surely an instruction.
 */
async function nextCall(elf: ElfFile, { start, end }: CodeRange, from: number): Promise<number | undefined> {
  if (end - start > MAX_FUNCTION_BYTES) return undefined;
  const disassembler = await disassemblerFor(elf.arch);
  const code = disassembler.decode(
    await elf.codeAt(start, end - start),
    start,
    ({ flow }) => flow !== "unknown",
  );
  const byAddress = new Map(code.map((instruction) => [instruction.address, instruction]));
  let next = code.find((instruction) => from < instruction.end);
  for (let steps = 0; next && steps < MAX_STEPS_BEFORE_CALL; steps++) {
    if (next.flow === "call" && next.target) return next.takesProbe ? next.address : undefined;
    if (!["next", "branch", "jump", "call"].includes(next.flow)) return undefined;
    next = byAddress.get(next.flow === "jump" ? (next.target ?? 0) : next.end);
  }
  return undefined;
}

export class SafepointSites {
  readonly #elf: ElfFile;
  readonly #formats: OperationFormat[];
  #locatedEnd: Promise<number[]> | undefined;

  constructor(elf: ElfFile, formats: OperationFormat[]) {
    this.#elf = elf;
    this.#formats = formats;
  }

  async find(site: string): Promise<number[]> {
    const elf = this.#elf;
    switch (site) {
      case "begin":
        return (await bySymbol(elf, "_ZN14RuntimeService22record_safepoint_beginE*")) ?? this.#locate(0);
      case "resume":
        return (await bySymbol(elf, "_ZN20SafepointSynchronize3endEv")) ?? this.#locateResume();
      case "end":
        return (await bySymbol(elf, "_ZN14RuntimeService20record_safepoint_endE*")) ?? this.#locateEnd();
      case "operation":
        return this.#locateOperation();
      default:
        throw new TraceError("unsupported", `the reader hotspot knows no site ${site}`);
    }
  }

  #locateEnd(): Promise<number[]> {
    return (this.#locatedEnd ??= this.#locate(1));
  }

  async #locate(side: 0 | 1): Promise<number[]> {
    const constants = await loadSection(this.#elf, ".rodata");
    const messages = MESSAGES.find(([, end = ""]) => constants.bytes.includes(end)) ?? MESSAGES[0];
    try {
      return await locateFunction(this.#elf, [messages?.[side] ?? ""]);
    } catch (error) {
      // These USDT probes take no arguments and have no semaphores, so a plain probe can go on them.
      const sites = (await usdtSites(this.#elf)).filter(({ name }) => name === PROBES[side]);
      if (sites.length === 0 || !hasCode(error, "unsupported")) throw error;
      for (const site of sites) await checkUsdtSite(this.#elf, site);
      return sites.map(({ address }) => address);
    }
  }

  /** The function that wakes the threads is the only caller of the one that logs the safepoint's end. */
  async #locateResume(): Promise<number[]> {
    const [index, [end = 0]] = await Promise.all([FunctionIndex.of(this.#elf), this.#locateEnd()]);
    const callers = index.isEntry(end) ? index.callersOf(end) : [];
    return callers.length === 1 ? callers : [];
  }

  /** These are the calls that format the message, at which its arguments are in their registers. */
  async #locateOperation(): Promise<number[]> {
    const index = await FunctionIndex.of(this.#elf);
    const calls = new Set<number>();
    for (const { from } of index
      .loadsOf(this.#formats.map(({ address }) => address))
      .slice(0, MAX_OPERATION_SITES)) {
      const range = index.rangeAt(from);
      const call = range && (await nextCall(this.#elf, range, from));
      if (call) calls.add(call);
    }
    return [...calls];
  }
}
