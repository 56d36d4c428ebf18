// Makes and removes the links between programs and places in files. Removing a link waits for an RCU grace period,
// which takes tens of milliseconds. So places share a link where the kernel allows, and links are closed side by side.
import { readFileSync } from "node:fs";
import { setImmediate } from "node:timers/promises";
import { isSystemError, TraceError } from "../../../base/error.ts";
import type { NativeObject, UprobePlace } from "../native/native.ts";
import { CallQueue } from "./call-queue.ts";

/** Each link that is being closed occupies a thread. */
const MAX_CLOSING = 64;

export interface UprobeProgram {
  fd: number;
  /** The program was loaded for links that hold many places, and can take no other kind. */
  isBatched: boolean;
  /** Another program may be attached in its place, and tail-call it. */
  allowsTailCall: boolean;
}

export interface Uprobe extends UprobePlace {
  program: UprobeProgram;
  atReturn: boolean;
}

/** Uprobes that share a link. */
type Batch = [Uprobe, ...Uprobe[]];

let eventType: number | undefined;

function uprobeEventType(): number {
  try {
    return (eventType ??= Number(readFileSync("/sys/bus/event_source/devices/uprobe/type", "latin1")));
  } catch (error) {
    if (!isSystemError(error, "ENOENT")) throw error;
    throw new TraceError("failed", "this kernel lacks uprobes (CONFIG_UPROBE_EVENTS)");
  }
}

/** Only neighbours are joined, because the order of attaching decides the order in which programs run. */
function batchesOf(uprobes: readonly Uprobe[]): Batch[] {
  const batches: Batch[] = [];
  for (const uprobe of uprobes) {
    const { program, atReturn } = uprobe;
    const last = batches.at(-1);
    if (program.isBatched && last?.[0].program.fd === program.fd && last[0].atReturn === atReturn)
      last.push(uprobe);
    else batches.push([uprobe]);
  }
  return batches;
}

export class UprobeLinker {
  readonly #native: NativeObject;
  readonly #attaching: CallQueue;
  readonly #closing = new CallQueue();
  readonly #account: (call: Promise<number>) => Promise<number>;
  readonly #unwanted: number[] = [];

  /** `account` charges a call's time, and explains its failure. */
  constructor(
    native: NativeObject,
    attaching: CallQueue,
    account: (call: Promise<number>) => Promise<number>,
  ) {
    this.#native = native;
    this.#attaching = attaching;
    this.#account = account;
  }

  /**
   * Places all the uprobes in the order given, or none, and gives their links. With `tid` they are placed in that
   * thread's process alone. For a batched program it must be the main thread.
   */
  async link(path: string, uprobes: readonly Uprobe[], tid = 0): Promise<number[]> {
    const links: number[] = [];
    try {
      for (const batch of batchesOf(uprobes)) links.push(await this.#linkBatch(path, batch, tid));
      return links;
    } catch (error) {
      await this.unlink(links);
      throw error;
    }
  }

  /** Links that other callers give up meanwhile are closed along with these. */
  async unlink(links: readonly number[]): Promise<void> {
    if (links.length === 0) return;
    this.#unwanted.push(...links.toReversed());
    await this.#closing.undo(async () => {
      // Callers that are being stopped together get here a few microtasks apart.
      if (this.#unwanted.length > 0) await setImmediate();
      while (this.#unwanted.length > 0) {
        const some = this.#unwanted.splice(0, MAX_CLOSING);
        await Promise.all(some.map((link) => this.#account(this.#native.closeLink(link))));
      }
      return 0;
    });
  }

  #linkBatch(path: string, batch: Batch, tid: number): Promise<number> {
    const [{ program, atReturn }] = batch;
    return this.#attaching.attach(
      () =>
        this.#account(
          program.isBatched
            ? this.#native.linkUprobes(program.fd, path, batch, atReturn, tid)
            : this.#native.linkUprobe(program.fd, path, batch[0], atReturn, tid, uprobeEventType()),
        ),
      (link) => this.#native.closeLink(link),
    );
  }
}
