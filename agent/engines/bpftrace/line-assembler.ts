// Joins a script's pieces of output into lines, each with the task that printed it.
import { readId, tasklessHeader, textRecord } from "../../../stream/batch.ts";
import { HEADER } from "../../../stream/schema.ts";
import type { Prefixed } from "./line-prefix.ts";

const MAX_LINE_BYTES = 16 * 1024;
const MAX_AWAITED = 64;

const threadOf = (header: Buffer): string => header.toString("latin1", HEADER.cgroupId, HEADER.uid);

export class LineAssembler {
  /** Unfinished lines, by thread. */
  readonly #partial = new Map<string, { header: Buffer; bytes: string; isStale: boolean }>();
  /** The headers of tasks that have announced output which cannot carry a prefix, such as that of join(). */
  #awaited: Buffer[] = [];
  #records: Buffer[] = [];

  addPrefixed({ kind, header, rest }: Prefixed): void {
    if (kind === "next") this.#awaited = [...this.#awaited.slice(-MAX_AWAITED), header];
    else this.#add(header, rest);
  }

  /**
   * Adds output that has no prefix. Such output closely follows its announcement, so it is attributed to the
   * latest task that announced any. A printf with no prefix belongs to the node.
   */
  addBare(type: string, bytes: string): void {
    this.#add((type !== "printf" && this.#awaited.pop()) || tasklessHeader(), bytes);
  }

  /** Forgets the announcements whose output was lost, or was taken for another task's. */
  forgetAwaited(): void {
    this.#awaited = [];
  }

  /**
   * Finishes the partial lines that have not grown since the last call or, with `all`, every partial line.
   */
  endStale(all: boolean): void {
    for (const [thread, line] of this.#partial) {
      if (all || line.isStale) {
        this.#partial.delete(thread);
        this.#finish(line.header, line.bytes);
      }
      line.isStale = true;
    }
  }

  takeRecords(): Buffer[] {
    return this.#records.splice(0);
  }

  #add(newest: Buffer, bytes: string): void {
    const thread = threadOf(newest);
    const earlier = this.#partial.get(thread);
    const header = earlier?.header ?? newest;
    const lines = ((earlier?.bytes ?? "") + bytes).split("\n");
    const rest = (lines.at(-1)?.length ?? 0) < MAX_LINE_BYTES ? lines.pop() : "";
    for (const line of lines) this.#finish(header, line);
    if (rest)
      this.#partial.set(thread, { header: lines.length > 0 ? newest : header, bytes: rest, isStale: false });
    else this.#partial.delete(thread);
  }

  #finish(header: Buffer, line: string): void {
    // An empty line from a task is still an event, but one from the node is only layout and is dropped.
    const length = Math.max(line.length, Number(readId(header, HEADER.cgroupId) !== 0));
    for (let at = 0; at < length; at += MAX_LINE_BYTES)
      this.#records.push(textRecord(header, Buffer.from(line.slice(at, at + MAX_LINE_BYTES), "latin1")));
  }
}
