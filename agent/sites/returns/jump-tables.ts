// Where a function's switches and computed gotos lead.
import { pointerReader } from "../../linux/elf/relocations.ts";
import { type FileCode, isWithin, type Part } from "./file-code.ts";

const MAX_ENTRIES = 4096;

/** Reads tables for one function. A table's length is not recorded, so it ends at the first entry that makes no sense. */
export class JumpTables {
  readonly #code: FileCode;
  readonly #starts = new Map<Part, Set<number>>();
  #pointerAt: ((address: number) => number | undefined) | undefined;

  constructor(code: FileCode) {
    this.#code = code;
  }

  /**
   * The places that a table at this address leads to, if it is a table. `parts` are the function's parts so far, and
   * `limit` is where something else is known to start.
   */
  async targets(table: number, limit: number, parts: readonly Part[]): Promise<number[]> {
    if (table % 4 > 0 || this.#code.sectionAt(table)?.executable !== false) return [];
    const bytes = await this.#code.read(table, Math.min(limit - table, 8 * MAX_ENTRIES));
    const relative = await this.#follow(
      parts,
      bytes.length >> 2,
      (index) => table + bytes.readInt32LE(4 * index),
    );
    if (relative.length > 0) return relative;
    const pointerAt = (this.#pointerAt ??= await pointerReader(this.#code.elf));
    const absolute = (index: number): number =>
      Number(bytes.readBigUInt64LE(8 * index)) || (pointerAt(table + 8 * index) ?? 0);
    return this.#follow(parts, bytes.length >> 3, absolute);
  }

  async #follow(
    parts: readonly Part[],
    entries: number,
    entryAt: (index: number) => number,
  ): Promise<number[]> {
    const targets: number[] = [];
    const isOurs = (address: number): boolean => parts.some((part) => isWithin(part, address));
    let foreign = 0;
    for (let index = 0; index < entries; index++) {
      await this.#code.spend(1);
      const target = entryAt(index);
      // A rare case may lie in a cold part that nothing else leads to. Anything may look like a few of those.
      if (!isOurs(target) && ++foreign > 8 && !targets.some(isOurs)) break;
      if (!this.#code.sectionAt(target)?.executable) break;
      const part = parts.find((it) => isWithin(it, target)) ?? (await this.#code.partAround(target));
      if (!part || (!isOurs(target) && !this.#code.holdsStack(part, part.start))) break;
      if (!(await this.#startsOf(part)).has(target)) break;
      targets.push(target);
    }
    return targets.some(isOurs) ? targets : [];
  }

  async #startsOf(part: Part): Promise<Set<number>> {
    const starts =
      this.#starts.get(part) ?? new Set((await this.#code.sweep(part)).map(({ address }) => address));
    this.#starts.set(part, starts);
    return starts;
  }
}
