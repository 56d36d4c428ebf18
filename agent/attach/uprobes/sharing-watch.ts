// The agent's side of bpf/sharing-watch.bpf.c.
import { forEachRecord, PREFIX_BYTES } from "../../../stream/batch.ts";
import { RingReader, sizeBuffers } from "../../abi/ring-reader.ts";
import { hasUprobeBatches } from "../../linux/bpf/kernel-features.ts";
import { BpfObject } from "../../linux/bpf/object.ts";
import type { Uprobe } from "../../linux/bpf/uprobe-linker.ts";
import { mapWord, native, readSingleValue } from "../../linux/native/native.ts";

const NEWS = ["costly", "forked", "ended", "lost main thread"] as const;
const RING_BYTES = 64 * 1024;
const COUNTER = "count_unselected";
/** Without batches each place needs a link of its own, and the kernel removes those one at a time. */
const MAX_UNBATCHED_COUNTERS = 4;

export type SharingNews =
  /** Unselected processes hit this file's probes often. This comes once a second while they do. */
  | { kind: "costly"; file: number }
  | { kind: "forked"; pid: number; child: number }
  | { kind: "ended" | "lost main thread"; pid: number }
  /** Some news was lost. */
  | { kind: "overflow" };

function decode(record: Buffer): SharingNews {
  const [kind = "ended", subject] = [NEWS[record.readUInt32LE(0)], record.readUInt32LE(4)];
  if (kind === "costly") return { kind, file: subject };
  return kind === "forked" ? { kind, pid: subject, child: record.readUInt32LE(8) } : { kind, pid: subject };
}

/** Watches, for one trace, who else pays for its probes, and what becomes of the processes that it probes singly. */
export class SharingWatch {
  readonly #object: BpfObject;
  readonly #reader: RingReader;
  /** Resolves with the time from which forks, execs and exits are seen. */
  #following: Promise<bigint> | undefined;

  private constructor(object: BpfObject, listener: (news: SharingNews) => void) {
    this.#object = object;
    this.#reader = new RingReader(object, {
      gatherMs: 0,
      onBatch: (batch) =>
        forEachRecord(batch, (slot) => listener(decode(batch.subarray(slot + PREFIX_BYTES)))),
      onLost: () => listener({ kind: "overflow" }),
    });
  }

  /** `select` must configure the object to select the same tasks as the trace. */
  static async load(
    select: (object: BpfObject) => void,
    listener: (news: SharingNews) => void,
  ): Promise<SharingWatch> {
    const object = await BpfObject.open("sharing-watch");
    try {
      select(object);
      sizeBuffers(object, RING_BYTES);
      if (hasUprobeBatches("for whole files")) object.batchUprobes([COUNTER]);
      await object.load();
      return new SharingWatch(object, listener);
    } catch (error) {
      await object.close();
      throw error;
    }
  }

  programFds(): number[] {
    return this.#object.programFds();
  }

  /** Whether a selected and an unselected process, which run the same program, both map this inode. */
  hasReplica(inode: bigint): boolean {
    return this.#object.run("has_replica", inode) !== 0;
  }

  /** Gives the uprobes that count unselected processes' hits on these. */
  countersFor(file: number, uprobes: readonly Uprobe[]): Uprobe[] {
    const program = this.#object.uprobeProgram(COUNTER);
    const places = [...new Map(uprobes.map((it) => [it.fileOffset, it])).values()];
    return (program.isBatched ? places : places.slice(0, MAX_UNBATCHED_COUNTERS)).map((place) => ({
      ...place,
      program,
      atReturn: false,
      cookie: file,
    }));
  }

  /** Asks for news of a process, and of those that it forks. */
  async follow(pid: number): Promise<void> {
    await this.#startFollowing();
    native.mapUpdate(this.#object.mapFd("followed"), mapWord(pid), Buffer.of(1));
  }

  /** For how long no selected process has been seen to start. The watch for that begins with the first call. */
  async quietMs(): Promise<number> {
    const [sinceNs, lastNs] = [
      await this.#startFollowing(),
      readSingleValue(this.#object.mapFd("last_start")),
    ];
    return Number(process.hrtime.bigint() - (lastNs > sinceNs ? lastNs : sinceNs)) / 1e6;
  }

  close(): Promise<void> {
    this.#reader.close();
    return this.#object.close();
  }

  #startFollowing(): Promise<bigint> {
    return (this.#following ??= this.#object
      .attach(["exited", "forked", "executed"])
      .then(() => process.hrtime.bigint()));
  }
}
