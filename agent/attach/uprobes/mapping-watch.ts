// The agent's side of bpf/mapping-watch.bpf.c.
import { AsyncResource } from "node:async_hooks";
import { forEachRecord, PREFIX_BYTES, readId } from "../../../stream/batch.ts";
import { decodeCString } from "../../../stream/text.ts";
import { RingReader, sizeBuffers } from "../../abi/ring-reader.ts";
import { configureSelection } from "../../abi/selection-map.ts";
import { SharedSelection } from "../../abi/shared-selection.ts";
import type { ReportedCode } from "../../files/reported-code.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import type { OwnProcess } from "../../linux/bpf/own-process.ts";
import { type CpuMeter, equalShare } from "../../linux/cpu-meter.ts";
import { native } from "../../linux/native/native.ts";
import { PausedProcesses } from "../../linux/process/paused-processes.ts";
import { listenWhileRunning, type TraceContext } from "../../trace/context.ts";
import type { Scope, SelectionMode, Workload } from "../../trace/scope.ts";
import { hookMappings } from "./mapping-hooks.ts";

/** Offsets in `struct mapping`, which starts with its key in the map `examined`. */
const MAPPING = {
  cgroupId: 0,
  inode: 16,
  size: 32,
  keyEnd: 40,
  pid: 40,
  byExec: 44,
  paused: 45,
  name: 46,
  layoutId: 304,
  code: 312,
  loader: 344,
  path: 376,
};
/** Offsets in `struct code_range`. */
const RANGE = { start: 0, end: 8, fileOffset: 16, inode: 24 };
/** Once the ring is half full, the kernel limits each cgroup's reports, so that one cannot crowd out the rest. */
const RING_BYTES = 2 * 1024 * 1024;
/** These two are the sizes of the maps `examined` and `missed`. */
const MAX_FILES = 8192;
const MAX_MISSED_CGROUPS = 1024;

/** A report that a process has mapped code from a file. */
export interface Mapping extends ReportedCode {
  cgroupId: number;
  /** If true, the process has been stopped, and waits until `finish` is called. */
  paused: boolean;
  /** Lets the process go on. With `examined`, the file is not reported to this trace again for this cgroup. */
  finish(examined: boolean): void;
  /** Undoes `finish(true)`, so that the file's next mapping is reported to this trace. */
  forget(): void;
}

export interface MappingListener {
  onMapping(mapping: Mapping): void;
  /** Some of this workload's mappings went unreported. */
  onMissed(workload: Workload): void;
}

interface Subscriber extends MappingListener {
  scope: Scope;
  meter: CpuMeter;
}

/** One file in one cgroup, which at least one trace has examined. */
interface KnownFile {
  key: Buffer;
  cgroupId: number;
  examinedBy: Set<Subscriber>;
  /** The kernel has been told to stop reporting the file. */
  isSilenced: boolean;
}

function maySelect({ scope }: Subscriber, cgroupId: number): boolean {
  const workload = scope.workloadOf(cgroupId);
  return typeof workload === "object" || workload === "unknown";
}

function decodeCode(record: Buffer): ReportedCode {
  const rangeAt = (at: number): ReportedCode["range"] => ({
    start: readId(record, at + RANGE.start),
    end: readId(record, at + RANGE.end),
    fileOffset: readId(record, at + RANGE.fileOffset),
  });
  const [range, loaderRange] = [rangeAt(MAPPING.code), rangeAt(MAPPING.loader)];
  const loader = { inode: record.readBigUInt64LE(MAPPING.loader + RANGE.inode), range: loaderRange };
  return {
    pid: record.readUInt32LE(MAPPING.pid),
    layoutId: record.readUInt32LE(MAPPING.layoutId),
    fileName: decodeCString(record, MAPPING.name, 256),
    path: decodeCString(record, MAPPING.path, 256),
    inode: record.readBigUInt64LE(MAPPING.inode),
    size: readId(record, MAPPING.size),
    byExec: record[MAPPING.byExec] === 1,
    range,
    // A static program starts in its own code.
    loader: loader.inode > 0n && loaderRange.start !== range.start ? loader : undefined,
  };
}

/** Reads and deletes the keys of a map from cgroup ids. */
function takeCgroupIds(mapFd: number): number[] {
  const keys = native.mapKeys(mapFd, 8);
  return Array.from({ length: keys.length / 8 }, (_, index) => {
    native.mapDelete(mapFd, keys.subarray(8 * index, 8 * index + 8));
    return readId(keys, 8 * index);
  });
}

/**
 * Tells traces when a process that they select maps code. Its program runs whenever any process's mappings
 * change, so all traces share one, and each hears only of the cgroups that its scope does not rule out.
 */
export class MappingWatch {
  readonly #object: BpfObject;
  readonly #reader: RingReader;
  readonly #selection: SharedSelection<Subscriber>;
  readonly #subscribers = new Set<Subscriber>();
  /** The examined files, oldest first, under their keys in the kernel's map. */
  readonly #files = new Map<string, KnownFile>();
  readonly #paused = new PausedProcesses(() => this.#reader.flush());
  readonly #links: number[];

  private constructor(object: BpfObject, links: number[]) {
    this.#object = object;
    this.#links = links;
    this.#selection = new SharedSelection(object);
    this.#reader = new RingReader(object, {
      gatherMs: 0,
      onBatch: (batch) => {
        for (const { scope } of this.#subscribers) scope.refresh();
        forEachRecord(batch, (slot) => this.#dispatch(batch.subarray(slot + PREFIX_BYTES)));
      },
      onLost: () => this.#reportMissed(),
    });
  }

  static async start(mode: SelectionMode, own: OwnProcess): Promise<MappingWatch> {
    const { object, links } = await hookMappings((it) => {
      configureSelection(it, mode, own);
      it.setVariable("pause_process", mode.isOwnCommand);
      sizeBuffers(it, RING_BYTES);
    });
    try {
      return new MappingWatch(object, links);
    } catch (error) {
      await object.close();
      throw error;
    }
  }

  /** The listener runs in the caller's async context, so that its work counts as its own trace's. */
  subscribe(context: TraceContext, listener: MappingListener): Disposable {
    const { scope, meter } = context;
    const subscriber: Subscriber = {
      scope,
      meter,
      onMapping: AsyncResource.bind((mapping: Mapping) => listener.onMapping(mapping)),
      onMissed: AsyncResource.bind((workload: Workload) => listener.onMissed(workload)),
    };
    using resources = new DisposableStack();
    resources.defer(() => this.#unsubscribe(subscriber));
    const share = equalShare(this.#object, this.#subscribers);
    resources.defer(() => void meter.shares.delete(share));
    meter.shares.add(share);
    this.#subscribers.add(subscriber);
    this.#followScope(subscriber);
    listenWhileRunning({ ...context, resources }, scope.changed, () => this.#followScope(subscriber));
    return resources.move();
  }

  /** Reads the last reports first, so that no process stays paused. */
  async close(): Promise<void> {
    await this.#object.detach(this.#links);
    this.#reader.flush();
    this.#reader.close();
    await this.#object.close();
  }

  #followScope(subscriber: Subscriber): void {
    this.#selection.set(subscriber, subscriber.scope.verdicts());
    // A file may have been silenced for the other traces before this one came to select its cgroup.
    const isSelected = new Map<number, boolean>();
    for (const file of this.#files.values()) {
      if (!file.isSilenced || file.examinedBy.has(subscriber)) continue;
      if (!isSelected.has(file.cgroupId)) isSelected.set(file.cgroupId, maySelect(subscriber, file.cgroupId));
      if (isSelected.get(file.cgroupId)) this.#silence(file, false);
    }
  }

  #unsubscribe(subscriber: Subscriber): void {
    this.#subscribers.delete(subscriber);
    for (const file of this.#files.values()) file.examinedBy.delete(subscriber);
    this.#selection.delete(subscriber);
  }

  #dispatch(record: Buffer): void {
    const id = record.toString("latin1", 0, MAPPING.keyEnd);
    const report = {
      cgroupId: readId(record, MAPPING.cgroupId),
      ...decodeCode(record),
      paused: record[MAPPING.paused] === 1,
    };
    const known = this.#files.get(id);
    const awaited = new Set(this.#yetToExamine(report.cgroupId, known));
    const isHeld = report.paused && report.pid > 0;
    if (isHeld) this.#paused.hold(report.pid);
    const resumeIfDone = (): void => {
      if (awaited.size === 0 && isHeld) this.#paused.release(report.pid);
    };
    if (known && awaited.size === 0) this.#silence(known, true);
    resumeIfDone();
    for (const subscriber of Array.from(awaited)) {
      subscriber.onMapping({
        ...report,
        finish: (examined) => {
          if (examined) this.#noteExamined(id, report.cgroupId, subscriber);
          awaited.delete(subscriber);
          resumeIfDone();
        },
        forget: () => {
          const file = this.#files.get(id);
          if (file?.examinedBy.delete(subscriber)) this.#silence(file, false);
        },
      });
    }
  }

  #yetToExamine(cgroupId: number, file: KnownFile | undefined): Subscriber[] {
    return [...this.#subscribers].filter((it) => !file?.examinedBy.has(it) && maySelect(it, cgroupId));
  }

  #noteExamined(id: string, cgroupId: number, subscriber: Subscriber): void {
    if (!this.#subscribers.has(subscriber)) return;
    const key = Buffer.from(id, "latin1");
    const file = this.#files.get(id) ?? { key, cgroupId, examinedBy: new Set(), isSilenced: false };
    this.#files.set(id, file);
    file.examinedBy.add(subscriber);
    if (this.#yetToExamine(cgroupId, file).length === 0) this.#silence(file, true);
    const [oldest] = this.#files;
    if (oldest && this.#files.size > MAX_FILES && this.#files.delete(oldest[0]))
      this.#silence(oldest[1], false);
  }

  #silence(file: KnownFile, isSilenced: boolean): void {
    const examinedFd = this.#object.mapFd("examined");
    if (isSilenced) native.mapUpdate(examinedFd, file.key, Buffer.of(1));
    else native.mapDelete(examinedFd, file.key);
    file.isSilenced = isSilenced;
  }

  #reportMissed(): void {
    takeCgroupIds(this.#object.mapFd("rationed"));
    const cgroupIds = takeCgroupIds(this.#object.mapFd("missed"));
    for (const subscriber of this.#subscribers) {
      const { scope } = subscriber;
      scope.refresh();
      // A full map may have had no room for some cgroup, so then every workload is in doubt.
      const workloads =
        cgroupIds.length < MAX_MISSED_CGROUPS
          ? cgroupIds.map((id) => scope.workloadOf(id))
          : scope.workloads();
      for (const workload of workloads) if (typeof workload === "object") subscriber.onMissed(workload);
    }
  }
}
