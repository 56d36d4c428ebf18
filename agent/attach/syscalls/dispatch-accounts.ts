// Charges each of a dispatcher's traces its own time, and tells them of calls that the kernel kept from the dispatcher.
import { IDLE_BEAT_MS, onBeat } from "../../../base/timing.ts";
import { notice } from "../../../stream/records.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { type KernelShare, type ProgramTime, partOfEach } from "../../linux/cpu-meter.ts";
import { mapWord, native } from "../../linux/native/native.ts";
import type { TraceContext } from "../../trace/context.ts";

export const SLOTS = 31;
/** Positions of the 64-bit words in `struct cpu_state`. */
const CPU_STATE = { skipped: 1, spentNs: 2, words: 2 + SLOTS };
const SKIP_CHECK_INTERVAL_MS = 5 * IDLE_BEAT_MS;

const sum = (values: Iterable<number>): number => Iterator.from(values).reduce((all, it) => all + it, 0);

export class DispatchAccounts {
  readonly #object: BpfObject;
  readonly #members = new Map<number, TraceContext>();
  /** The attached programs' descriptors, each with the skipped runs that have been reported for it. */
  readonly #hooks = new Map<number, number>();
  readonly #stopChecks = onBeat(SKIP_CHECK_INTERVAL_MS, () => this.reportSkips());
  readonly #cpuStates = Buffer.alloc(8 * CPU_STATE.words * native.possibleCpus());
  #reportedSkips = 0;
  #timings = 0;
  #isClosed = false;

  constructor(object: BpfObject) {
    this.#object = object;
  }

  addHook(programFd: number): Disposable {
    this.#hooks.set(programFd, native.programStatistics(programFd).skips);
    return { [Symbol.dispose]: () => void this.#hooks.delete(programFd) };
  }

  /** The slot's time stands for that of its first program, which the kernel sees as never running. */
  open(slot: number, [programFd = -1]: number[], context: TraceContext): Disposable {
    this.reportSkips();
    const { id } = native.programStatistics(programFd);
    const share: KernelShare = {
      times: () => this.#timesOf(slot, id),
      startTiming: () => this.#startTiming(),
    };
    this.#members.set(slot, context);
    context.meter.shares.add(share);
    return {
      [Symbol.dispose]: () => {
        context.meter.shares.delete(share);
        this.#members.delete(slot);
      },
    };
  }

  close(): void {
    this.#isClosed = true;
    this.#stopChecks();
  }

  /** Gives each word of `struct cpu_state`, added up over the CPUs. */
  #readTotals(): number[] {
    native.mapLookup(this.#object.mapFd("cpu_states"), mapWord(0), this.#cpuStates);
    const totals = Array.from({ length: CPU_STATE.words }, () => 0);
    for (let word = 0; 8 * word < this.#cpuStates.length; word++) {
      const index = word % CPU_STATE.words;
      totals[index] = (totals[index] ?? 0) + Number(this.#cpuStates.readBigUInt64LE(8 * word));
    }
    return totals;
  }

  /** The hooks' time includes all the slots'. What is left, which is mostly for other pods' calls, is shared equally. */
  #timesOf(slot: number, programId: number): [number, ProgramTime][] {
    const spentNs = this.#readTotals().slice(CPU_STATE.spentNs);
    const share = partOfEach(this.#members.values());
    const hooks = Array.from(this.#hooks.keys(), (fd) => native.programStatistics(fd));
    // No program has a negative id, and no other dispatcher this descriptor.
    const allSlots = -this.#object.mapFd("cpu_states");
    return [
      ...hooks.map(({ id, runNs }): [number, ProgramTime] => [id, { ms: runNs / 1e6, share }]),
      [allSlots, { ms: -sum(spentNs) / 1e6, share }],
      [programId, { ms: (spentNs[slot] ?? 0) / 1e6, share: 1 }],
    ];
  }

  #startTiming(): Disposable {
    const change = (by: number): void => {
      this.#timings += by;
      if (!this.#isClosed) this.#object.setVariable("is_timed", this.#timings > 0);
    };
    change(1);
    return { [Symbol.dispose]: () => change(-1) };
  }

  /** Call this before a member leaves, so that it hears of what was skipped at its end too. */
  reportSkips(): void {
    const ownSkips = this.#readTotals()[CPU_STATE.skipped] ?? 0;
    let skips = ownSkips - this.#reportedSkips;
    this.#reportedSkips = ownSkips;
    for (const [fd, reported] of this.#hooks) {
      const now = native.programStatistics(fd).skips;
      this.#hooks.set(fd, now);
      skips += now - reported;
    }
    if (skips === 0) return;
    const message = `the kernel preempted the hook on system calls, which then missed ${skips} of this node's calls, so events may be missing`;
    for (const log of new Set(this.#members.values().map((it) => it.log)))
      log.appendNotice(notice(log.gadget, log.origin, "Warning", message));
  }
}
