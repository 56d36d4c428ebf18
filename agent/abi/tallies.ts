// The agent's side of bpf/tracegadget/tally.h.
import { readId } from "../../stream/batch.ts";
import type { BpfObject } from "../linux/bpf/object.ts";
import { native } from "../linux/native/native.ts";
import { MAPS } from "./names.ts";

export const MAX_TALLIES = 4096;
/** Offsets in `struct tg_tally_key` and `struct tg_tally`. */
const KEY = { processStartedNs: 0, execId: 8, instance: 16, pid: 24, file: 28, size: 32 };
const VALUE = { cgroupId: 0, accounted: 8, missed: 16, unseenAtFirst: 24, isBusy: 32, size: 40 };

/** How the probes' reports compare with one counter of one process. tally.h explains the members. */
export interface Tally {
  key: Buffer;
  pid: number;
  file: number;
  processStartedNs: number;
  execId: number;
  isPolledInstance: boolean;
  cgroupId: number;
  accounted: number;
  missed: number;
  unseenAtFirst: number;
  isBusy: boolean;
}

export function readTallies(object: BpfObject): Tally[] {
  const fd = object.mapFd(MAPS.tallies);
  const keys = native.mapKeys(fd, KEY.size);
  const value = Buffer.alloc(VALUE.size);
  const tallies: Tally[] = [];
  for (let at = 0; at < keys.length; at += KEY.size) {
    const key = keys.subarray(at, at + KEY.size);
    native.mapLookup(fd, key, value);
    tallies.push({
      key,
      pid: key.readUInt32LE(KEY.pid),
      file: key.readUInt32LE(KEY.file),
      processStartedNs: readId(key, KEY.processStartedNs),
      execId: readId(key, KEY.execId),
      isPolledInstance: readId(key, KEY.instance) === 0,
      cgroupId: readId(value, VALUE.cgroupId),
      accounted: readId(value, VALUE.accounted),
      missed: readId(value, VALUE.missed),
      unseenAtFirst: readId(value, VALUE.unseenAtFirst),
      isBusy: value[VALUE.isBusy] === 1,
    });
  }
  return tallies;
}

export function deleteTally(object: BpfObject, { key }: Tally): void {
  native.mapDelete(object.mapFd(MAPS.tallies), key);
}
