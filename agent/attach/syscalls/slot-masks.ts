// Keeps a map of bpf/syscall-dispatch.bpf.c whose values are masks with one bit for each slot.
import { native } from "../../linux/native/native.ts";

/** What one slot has under a key: bit N of this number says whether the slot is in the value's mask N. */
export type Membership = number;

export interface MaskMap {
  fd: number;
  keyBytes: 4 | 8;
  /** How many 32-bit masks a value has. */
  masks: number;
  /** An array's elements cannot be deleted, so they are set to zero instead. */
  isArray: boolean;
}

export class SlotMasks {
  readonly #map: MaskMap;
  readonly #values = new Map<number, Uint32Array>();
  readonly #bySlot = new Map<number, ReadonlyMap<number, Membership>>();

  constructor(map: MaskMap) {
    this.#map = map;
  }

  /** Writes only what has changed. The slot joins masks before it leaves any, so that no call slips through between. */
  set(slot: number, memberships: ReadonlyMap<number, Membership>): void {
    const previous = this.#bySlot.get(slot) ?? new Map<number, Membership>();
    this.#bySlot.set(slot, memberships);
    const changed = [...new Set([...memberships.keys(), ...previous.keys()])]
      .map((key) => ({ key, membership: memberships.get(key) ?? 0 }))
      .filter(({ key, membership }) => membership !== (previous.get(key) ?? 0));
    for (const { key, membership } of changed.sort((a, b) => b.membership - a.membership))
      this.#write(slot, key, membership);
  }

  #write(slot: number, key: number, membership: Membership): void {
    const { fd, keyBytes, masks, isArray } = this.#map;
    const value = (this.#values.get(key) ?? new Uint32Array(masks)).map(
      (mask, index) => (mask & ~(1 << slot)) | (((membership >> index) & 1) << slot),
    );
    const keyBuffer = Buffer.from(BigUint64Array.of(BigInt(key)).buffer, 0, keyBytes);
    const isEmpty = value.every((mask) => mask === 0);
    if (isEmpty && !isArray) native.mapDelete(fd, keyBuffer);
    else native.mapUpdate(fd, keyBuffer, Buffer.from(value.buffer));
    if (isEmpty) this.#values.delete(key);
    else this.#values.set(key, value);
  }
}
