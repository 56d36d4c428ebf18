// The agent's side of bpf/handover.bpf.c, which explains the generations and phases.
import { closeSync } from "node:fs";
import { isSystemError } from "../../../base/error.ts";
import { sleep } from "../../../base/timing.ts";
import { BpfObject } from "../../linux/bpf/object.ts";
import type { Uprobe } from "../../linux/bpf/uprobe-linker.ts";
import { mapWord, native } from "../../linux/native/native.ts";

const GENERATIONS = 64;
const PHASE = { steady: 0, attaching: 1, takingOver: 2 };
const DECLINED = 0;
const BLANKS = { file: 0x7467f11e, generation: 0x74676e6e, slot: 0x74675107 };
const MOVE_CONSTANT = 0xb7;
/** A thread that the old probes never reached stays declined, so the wait for declined hits needs an end. */
const MAX_DECLINED_WAIT_MS = 500;

/** One set of probes on a file. */
export interface Generation {
  number: number;
  /** The file's uprobes, each leading to its program through a relay. */
  uprobes: Uprobe[];
  /** Call this once the uprobes have been removed. */
  close(): void;
}

/** Makes relays for a trace's programs of one kind: those that are batched, or those that are not. */
export class Relays {
  readonly #object: BpfObject;
  /** Each relayed program's slot, by its descriptor. */
  readonly #slots = new Map<number, number>();
  readonly #relayFds = new Set<number>();

  private constructor(object: BpfObject) {
    this.#object = object;
  }

  static async load(isBatched: boolean, onCost: (ms: number) => void): Promise<Relays> {
    const object = await BpfObject.open("handover");
    try {
      if (isBatched) object.batchUprobes(["relay"]);
      object.onCost = onCost;
      await object.load();
      return new Relays(object);
    } catch (error) {
      await object.close();
      throw error;
    }
  }

  /** The kernel books a tail-called program's time on the relay. */
  programFds(): number[] {
    return [...this.#relayFds];
  }

  /** Makes a file's first generation, which serves at once. */
  async begin(file: number, uprobes: readonly Uprobe[]): Promise<Generation> {
    this.#setTurn(file, PHASE.steady, 0);
    return this.#generation(file, 0, uprobes);
  }

  /**
   * Makes the next generation, and lets it take over. `attach` must place all of its uprobes or none. If it throws,
   * the old generation goes on serving.
   */
  async handOver(
    file: number,
    uprobes: readonly Uprobe[],
    old: Generation,
    steps: { attach(next: Generation): Promise<void>; removeOld(): Promise<void> },
  ): Promise<void> {
    const next = await this.#generation(file, (old.number + 1) % GENERATIONS, uprobes);
    // Choices that an earlier handover left behind would mislead this one.
    for (const key of this.#threadsOf(file)) this.#forget(key);
    this.#setTurn(file, PHASE.attaching, old.number);
    try {
      await steps.attach(next);
    } catch (error) {
      this.#setTurn(file, PHASE.steady, old.number);
      next.close();
      throw error;
    }
    this.#setTurn(file, PHASE.takingOver, old.number);
    // A hit that the new generation has declined must still find the old one at work.
    const deadlineMs = performance.now() + MAX_DECLINED_WAIT_MS;
    do await sleep(1);
    while (this.#threadsOf(file).some((key) => this.#isDeclined(key)) && performance.now() < deadlineMs);
    this.#setTurn(file, PHASE.steady, next.number);
    await steps.removeOld();
    old.close();
    for (const key of this.#threadsOf(file)) this.#forget(key);
  }

  close(): Promise<void> {
    return this.#object.close();
  }

  async #generation(file: number, number: number, uprobes: readonly Uprobe[]): Promise<Generation> {
    const relays = new Map<number, number>();
    const close = (): void => {
      for (const fd of relays.values()) if (this.#relayFds.delete(fd)) closeSync(fd);
      relays.clear();
    };
    try {
      const relayed: Uprobe[] = [];
      for (const { program, ...place } of uprobes) {
        const fd =
          relays.get(program.fd) ??
          (await this.#load({ file, generation: number, slot: this.#slotOf(program.fd) }));
        relays.set(program.fd, fd);
        relayed.push({ ...place, program: { ...program, fd } });
      }
      return { number, uprobes: relayed, close };
    } catch (error) {
      close();
      throw error;
    }
  }

  async #load(values: typeof BLANKS): Promise<number> {
    const code = this.#object.instructionsOf("relay");
    for (const blank of ["file", "generation", "slot"] as const) {
      for (let at = 0; at < code.length; at += 8)
        if (code[at] === MOVE_CONSTANT && code.readInt32LE(at + 4) === BLANKS[blank])
          code.writeInt32LE(values[blank], at + 4);
    }
    const fd = await this.#object.loadLike("relay", code);
    this.#relayFds.add(fd);
    return fd;
  }

  #slotOf(programFd: number): number {
    const known = this.#slots.get(programFd);
    if (known !== undefined) return known;
    const slot = this.#slots.size;
    native.mapUpdate(this.#object.mapFd("programs"), mapWord(slot), mapWord(programFd));
    this.#slots.set(programFd, slot);
    return slot;
  }

  #setTurn(file: number, phase: number, serving: number): void {
    native.mapUpdate(this.#object.mapFd("turns"), mapWord(file), Buffer.of(phase * GENERATIONS + serving));
  }

  /** Gives the file's keys in the map `choices`. */
  #threadsOf(file: number): Buffer[] {
    const keys = native.mapKeys(this.#object.mapFd("choices"), 8);
    return Array.from({ length: keys.length / 8 }, (_, index) =>
      keys.subarray(8 * index, 8 * index + 8),
    ).filter((key) => key.readUInt32LE(4) === file);
  }

  #isDeclined(key: Buffer): boolean {
    const choice = Buffer.of(0xff);
    try {
      native.mapLookup(this.#object.mapFd("choices"), key, choice);
    } catch (error) {
      if (!isSystemError(error, "ENOENT")) throw error;
    }
    return choice[0] === DECLINED;
  }

  #forget(key: Buffer): void {
    native.mapDelete(this.#object.mapFd("choices"), key);
  }
}
