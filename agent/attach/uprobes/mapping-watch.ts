// The agent's side of bpf/mapping-watch.bpf.c.

import { forEachRecord, PREFIX_BYTES, readId } from "../../../stream/batch.ts";
import { decodeCString } from "../../../stream/text.ts";
import { MAPS } from "../../abi/names.ts";
import { RingReader } from "../../abi/ring-reader.ts";
import { configureSelection } from "../../engines/gadget/start.ts";
import { BpfObject } from "../../linux/bpf/object.ts";
import type { OwnProcess } from "../../linux/bpf/own-process.ts";
import { native } from "../../linux/native/native.ts";
import { resumeProcess } from "../../linux/process/resume-process.ts";
import type { Scope } from "../../trace/scope.ts";

/** Offsets in `struct mapping`, which starts with its key. */
const MAPPING = { cgroupId: 0, keyEnd: 40, pid: 40, byExec: 44, paused: 45, name: 46 };
const RING_BYTES = 1024 * 1024;

export interface Mapping {
  cgroupId: number;
  pid: number;
  fileName: string;
  byExec: boolean;
  /** The process waits for `finish`. */
  paused: boolean;
  /** Lets the process go on. Once `examined`, the kernel no longer reports this file in this cgroup. */
  finish(examined: boolean): void;
  /** Has the kernel report the file again. */
  forget(): void;
}

export interface MappingListener {
  onMapping(mapping: Mapping): void;
  /** Some mappings went unreported. */
  onOverflow(): void;
}

export class MappingWatch {
  #object: BpfObject | undefined;
  #reader: RingReader | undefined;
  #links: number[] = [];

  async start(gadget: BpfObject, scope: Scope, own: OwnProcess, listener: MappingListener): Promise<void> {
    const object = await BpfObject.open("mapping-watch");
    this.#object = object;
    configureSelection(object, scope, own);
    object.setVariable("pause_process", scope.isOwnCommand);
    object.setMaxEntries(MAPS.events, RING_BYTES);
    object.shareMap(MAPS.selection, gadget);
    await object.load();
    const examinedFd = object.mapFd("examined");
    const decode = (record: Buffer): Mapping => {
      const pid = record.readUInt32LE(MAPPING.pid);
      const paused = record[MAPPING.paused] === 1;
      const key = Buffer.copyBytesFrom(record, 0, MAPPING.keyEnd);
      return {
        pid,
        paused,
        cgroupId: readId(record, MAPPING.cgroupId),
        fileName: decodeCString(record, MAPPING.name, 256),
        byExec: record[MAPPING.byExec] === 1,
        finish: (examined) => {
          if (examined && this.#reader) native.mapUpdate(examinedFd, key, Buffer.of(1));
          if (paused && pid > 0) resumeProcess(pid);
        },
        forget: () => this.#reader && native.mapDelete(examinedFd, key),
      };
    };
    this.#reader = new RingReader(object, {
      gatherMs: 0,
      onBatch: (batch) => {
        scope.refresh();
        forEachRecord(batch, (slot) => listener.onMapping(decode(batch.subarray(slot + PREFIX_BYTES))));
      },
      onLost: () => listener.onOverflow(),
    });
    this.#links = await object.attach();
  }

  /** Hands over the last mappings first, so that no process stays paused. */
  async stop(): Promise<void> {
    await this.#object?.detach(this.#links);
    this.#reader?.flush();
    this.#reader?.close();
    this.#reader = undefined;
    await this.#object?.close();
  }
}
