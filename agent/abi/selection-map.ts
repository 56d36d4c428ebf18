import type { BpfObject } from "../linux/bpf/object.ts";
import type { OwnProcess } from "../linux/bpf/own-process.ts";
import { native } from "../linux/native/native.ts";
import type { SelectionMode, Verdict } from "../trace/scope.ts";
import { MAPS, VARIABLES } from "./names.ts";

/**
 * The verdicts in the order of `enum tg_verdict`. Gadgets built before that enum treat any value but zero as
 * selected.
 */
const VERDICTS: readonly Verdict[] = [false, true, "holds containers", "container"];

function keyOf(cgroupId: number): Buffer {
  const key = Buffer.alloc(8);
  key.writeBigUInt64LE(BigInt(cgroupId));
  return key;
}

/** Sets the constants that `tg_selected` and `tg_fill_header` depend on. Call this before loading the object. */
export function configureSelection(object: BpfObject, mode: SelectionMode, own: OwnProcess): void {
  object.setVariable(VARIABLES.isCgroupV1, mode.hierarchy.version === 1);
  object.setVariable(VARIABLES.pidLevel, own.pidLevel);
  object.setVariable(VARIABLES.pidNamespace, own.pidNamespace);
  object.setVariable(VARIABLES.onlyPid, mode.onlyPid ?? 0);
  object.setVariable(VARIABLES.minExecs, own.commandExecs);
  if (mode.family?.mapFd !== undefined) object.useMap(MAPS.selection, mode.family.mapFd);
}

/** Keeps an object's selection map in step with a scope's verdicts, writing only what has changed. */
export class SelectionMap {
  readonly #fd: number;
  readonly #written = new Map<number, Verdict>();

  constructor(fd: number) {
    this.#fd = fd;
  }

  update(verdicts: ReadonlyMap<number, Verdict>): void {
    // Exclusions go first, so that selecting a parent never takes in an excluded child for a moment.
    for (const wanted of [false, true]) {
      for (const [cgroupId, verdict] of verdicts) {
        if (Boolean(verdict) !== wanted || this.#written.get(cgroupId) === verdict) continue;
        native.mapUpdate(this.#fd, keyOf(cgroupId), Buffer.of(VERDICTS.indexOf(verdict)));
        this.#written.set(cgroupId, verdict);
      }
    }
    for (const cgroupId of this.#written.keys()) {
      if (verdicts.has(cgroupId)) continue;
      native.mapDelete(this.#fd, keyOf(cgroupId));
      this.#written.delete(cgroupId);
    }
  }
}
