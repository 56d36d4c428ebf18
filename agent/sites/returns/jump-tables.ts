// Finds the addresses that a function's switches and computed gotos can jump to.
import { pointerReader } from "../../linux/elf/relocations.ts";
import { type FileCode, isWithin, type Part } from "./file-code.ts";

const MAX_ENTRIES = 4096;

/**
 * Reads the jump tables of one function. A file does not record a table's length, so a table is taken to end at the
 * first entry that is not a plausible target.
 */
export class JumpTables {
  readonly #code: FileCode;
  readonly #starts = new Map<Part, Set<number>>();
  #pointerAt: ((address: number) => number | undefined) | undefined;

  constructor(code: FileCode) {
    this.#code = code;
  }

  /**
   * The targets of the jump table at this address, or none if the address does not hold a jump table. `parts` are the
   * function's parts that have been found so far, and `limit` is the address at which other data is known to start.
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
      // A rare case of the switch may lie in a cold part that we have not found yet. Unrelated data can look like such
      // entries too, so we give up after eight of them unless some entry has led into a known part.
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
