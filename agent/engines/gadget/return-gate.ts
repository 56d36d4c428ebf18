// The agent's side of bpf/return-gate.bpf.c.

import { TraceError } from "../../../base/error.ts";
import { MAPS } from "../../abi/names.ts";
import { BpfObject } from "../../linux/bpf/object.ts";
import { mapWord, native } from "../../linux/native/native.ts";
import type { ExitKind } from "../../sites/returns/return-plan.ts";

const MAX_RETURN_PROGRAMS = 64;
const COOKIE_IS_GO = 1 << 8;

const PROGRAMS: Record<ExitKind, string> = {
  return: "on_return",
  kernel: "on_kernel",
  departure: "on_departure",
  "after-call": "on_after_call",
};

/**
 * Runs a gadget's return programs at exits that several functions share, but only for the probed function's
 * calls.
 */
export class ReturnGate {
  readonly object: BpfObject;
  readonly #programs: string[];

  private constructor(object: BpfObject, programs: string[]) {
    this.object = object;
    this.#programs = programs;
  }

  /** Loads a gate for a gadget. `select` must configure the gate to select the same tasks as the gadget. */
  static async load(gadget: BpfObject, select: (gate: BpfObject) => Promise<void>): Promise<ReturnGate> {
    const programs = gadget.sections
      .keys()
      .filter((program) => ReturnGate.canRun(gadget, program) && gadget.programFd(program) >= 0)
      .toArray();
    if (programs.length > MAX_RETURN_PROGRAMS)
      throw new TraceError("unsupported", `the gadget has more than ${MAX_RETURN_PROGRAMS} return programs`);
    const object = await BpfObject.open("return-gate");
    try {
      await select(object);
      object.shareMap(MAPS.lost, gadget);
      object.setMaxEntries(MAPS.events, native.pageBytes);
      object.setVariable("return_program_count", programs.length);
      // A tail call may lead only to a program that attaches in the same way.
      if (programs.some((program) => gadget.isBatched(program))) object.batchUprobes(object.sections.keys());
      await object.load();
      for (const [index, program] of programs.entries())
        native.mapUpdate(object.mapFd("return_programs"), mapWord(index), mapWord(gadget.programFd(program)));
      return new ReturnGate(object, programs);
    } catch (error) {
      await object.close();
      throw error;
    }
  }

  /** Whether the gate can run this program. The kernel forbids a tail call into a program that may sleep. */
  static canRun(gadget: BpfObject, program: string): boolean {
    return /^uretprobe(?:\/|$)/.test(gadget.sections.get(program) ?? "");
  }

  programFor(kind: ExitKind): string {
    return PROGRAMS[kind];
  }

  entryCookie(program: string, isGo: boolean): number {
    return this.#programs.indexOf(program) | (isGo ? COOKIE_IS_GO : 0);
  }
}
