import { native } from "../bpf/native.ts";

function keyOf(cgroupId: number): Buffer {
  const key = Buffer.alloc(8);
  key.writeBigUInt64LE(BigInt(cgroupId));
  return key;
}

/** The kernel's copy of a scope's verdicts. */
export class SelectionMap {
  readonly #fd: number;
  readonly #written = new Map<number, boolean>();

  constructor(fd: number) {
    this.#fd = fd;
  }

  update(verdicts: ReadonlyMap<number, boolean>): void {
    // Exclusions go first, so that selecting a parent never takes in an excluded child for a moment.
    for (const wanted of [false, true]) {
      for (const [cgroupId, verdict] of verdicts) {
        if (verdict !== wanted || this.#written.get(cgroupId) === verdict) continue;
        native.mapUpdate(this.#fd, keyOf(cgroupId), Buffer.of(Number(verdict)));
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
