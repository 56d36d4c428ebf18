// Replaces a script's uretprobes with uprobes on the functions' exits. Where an exit is shared with other
// functions, it is paired with the entry in the same way as in bpf/calls.h.
import type { AttachPoint } from "../../../probes/bpftrace/outline.ts";
import type { Substitute } from "../../../probes/bpftrace/rewriting.ts";
import { GOROUTINE_REGISTER, STACK_TOP_OFFSET } from "../../runtimes/go/go.ts";
import type { ExitKind } from "../../sites/returns/return-plan.ts";
import type { AddedSymbols } from "./added-symbols.ts";
import type { FilePoints } from "./file-points.ts";

/**
 * The script's map of pending calls. A value holds the return address in its top 48 bits, then a 15-bit count
 * of calls, then a bit that says that a call has just returned.
 */
export const CALLS_MAP = "@tg_calls";

const MACHINES = {
  x64: {
    result: 'reg("ax")',
    goroutine: `reg("${GOROUTINE_REGISTER.x64}")`,
    instruction: "ip",
    returnAddress: '*uptr((uint64 *)reg("sp"))',
    returnAddressBytes: 8,
    isProbed: "*uptr((uint8 *)$tg_back) == 0xcc",
  },
  arm64: {
    result: 'reg("r0")',
    goroutine: `reg("${GOROUTINE_REGISTER.arm64}")`,
    instruction: "pc",
    returnAddress: 'reg("r30")',
    returnAddressBytes: 0,
    isProbed: "*uptr((uint32 *)$tg_back) == 0xd42000a0",
  },
};
const MACHINE = MACHINES[process.arch === "x64" ? "x64" : "arm64"];

/** Pieces of bpftrace code that depend on the run, and that the caller supplies. */
export interface Statements {
  /** An expression for the process's id. */
  processId: string;
  countLost: string;
}

function hasReturned(kind: ExitKind | "entry"): boolean {
  return kind === "kernel" || kind === "after-call";
}

/**
 * Generates the statements that track one function's pending calls at its entry or at one kind of exit. They
 * set `$tg_hit` if a call has returned.
 */
function pairing(
  kind: ExitKind | "entry",
  id: number,
  isGo: boolean,
  { processId, countLost }: Statements,
): string {
  const { goroutine, instruction, returnAddress, returnAddressBytes, isProbed } = MACHINE;
  const frame = `(reg("sp") - ${hasReturned(kind) ? returnAddressBytes : 0})`;
  const call = `${CALLS_MAP}[$tg_call, $tg_stack, $tg_frame]`;
  const start =
    `$tg_call = (uint64)${processId} * 65536 + ${id}; $tg_stack = (uint64)${isGo ? goroutine : 0}; ` +
    `$tg_frame = (uint64)(${isGo ? `*uptr((uint64 *)($tg_stack + ${STACK_TOP_OFFSET})) - ${frame}` : frame}); ` +
    `$tg_back = (uint64)${hasReturned(kind) ? `reg("${instruction}")` : returnAddress}; ` +
    `$tg_state = (uint64)${call}; $tg_calls = ($tg_state >> 1) & 0x7fff; `;
  const store = (address: string, calls: string, flag = 0): string =>
    `${call} = (uint64)((${address}) << 16 | (${calls}) << 1 | ${flag}); `;
  if (kind === "entry") {
    // bpftrace infers a map's type from its first use, which must be an assignment. This assignment never
    // runs.
    const declaration = `if (reg("sp") == 0) { ${CALLS_MAP}[(uint64)0, (uint64)0, (uint64)0] = (uint64)0; } `;
    const earlier = isGo ? "0" : "$tg_state >> 16 == $tg_back && $tg_calls < 0x7fff ? $tg_calls : (uint64)0";
    return `${declaration}${start}${store("$tg_back", `(${earlier}) + 1`)}if (${call} == 0) { ${countLost}} `;
  }
  // Another tool's return probe may have replaced the return address with its trampoline's, which is
  // page-aligned.
  const isOurs = "$tg_calls > 0 && ($tg_state >> 16 == $tg_back || ($tg_back & 4095) == 0)";
  const end = (flag: number): string =>
    `if ($tg_calls == 1) { delete(${call}); } else { ${store("$tg_state >> 16", "$tg_calls - 1", flag)}} `;
  if (kind === "departure") return `${start}if (${isOurs} && !(${isProbed})) { ${end(0)}${countLost}} `;
  const hit = `${end(Number(kind !== "after-call"))}$tg_hit = 1; `;
  const once =
    kind === "after-call"
      ? `if (($tg_state & 1) != 0) { ${store("$tg_state >> 16", "$tg_calls")}} else { ${hit}} `
      : hit;
  return `${start}$tg_hit = 0; if (${isOurs}) { ${once}} `;
}

function builtinsAt(kind: ExitKind): Record<string, string> {
  const { result, instruction, returnAddress, returnAddressBytes } = MACHINE;
  if (hasReturned(kind)) return { retval: result };
  return {
    retval: result,
    'reg("sp")': `(reg("sp") + ${returnAddressBytes})`,
    [`reg("${instruction}")`]: `(${returnAddress})`,
  };
}

/** Generates the blocks that replace a script's uretprobes. */
export class ExitProbes {
  readonly #files: ReadonlyMap<FilePoints, string>;
  readonly #symbols: AddedSymbols;
  #pairedFunctions = 0;

  /** `files` maps each probed file's checked probes to the file's path. */
  constructor(files: ReadonlyMap<FilePoints, string>, symbols: AddedSymbols) {
    this.#files = files;
    this.#symbols = symbols;
  }

  substitutesFor(point: AttachPoint, statements: Statements): Substitute[] {
    // Functions that need no pairing share their blocks, since bpftrace compiles each block by itself.
    const shared = new Map<ExitKind, string[]>();
    const substitutes: Substitute[] = [];
    for (const [file, path] of this.#files) {
      for (const returning of file.returns.filter((it) => it.point === point)) {
        const pointAt = (address: number, kind?: ExitKind): string =>
          `${kind === "kernel" ? "uretprobe" : "uprobe"}:${path}:${this.#symbols.addExit(path, file, { name: returning.name, address })}`;
        const { entry, exits, needsPairing, isGo } = returning.plan;
        const id = needsPairing ? this.#pairedFunctions++ : 0;
        if (needsPairing)
          substitutes.push({ points: [pointAt(entry)], prelude: pairing("entry", id, isGo, statements) });
        for (const [kind, group] of Map.groupBy(exits, (exit) => exit.kind)) {
          const points = group.map(({ address }) => pointAt(address, kind));
          const prelude = pairing(kind, id, isGo, statements);
          // A shared exit lies in another function, so `func` is replaced with the probed function's name.
          const builtins = {
            ...builtinsAt(kind),
            func: JSON.stringify(returning.name.replace(/[^\w.:/*()-]/g, "_").slice(0, 63)),
          };
          if (!needsPairing) shared.set(kind, [...(shared.get(kind) ?? []), ...points]);
          else
            substitutes.push({
              points,
              prelude,
              ...(kind !== "departure" && { body: { condition: "$tg_hit", builtins } }),
            });
        }
      }
    }
    for (const [kind, points] of shared)
      substitutes.push({ points, prelude: "", body: { builtins: builtinsAt(kind) } });
    return substitutes;
  }
}
