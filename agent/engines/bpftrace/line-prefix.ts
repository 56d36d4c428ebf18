// Writes and parses the prefixes and marks that are added to a script's output for the agent to read. Each
// contains a random word that no traced program can know, so a program cannot pass its text off as another
// pod's.
import { randomBytes } from "node:crypto";
import type { PrefixKind } from "../../../probes/bpftrace/rewriting.ts";
import { tasklessHeader } from "../../../stream/batch.ts";
import { HEADER, NO_TASK } from "../../../stream/schema.ts";

const CONVERSIONS = ["%llu", "%llu", "%u", "%u", "%u", "%s"];

export interface Prefixed {
  kind: PrefixKind;
  /** A `struct tg_header`. */
  header: Buffer;
  rest: string;
}

export class LinePrefix {
  /** The word is longer than a thread's name can be, so a name cannot imitate it. */
  readonly #word = `tg${randomBytes(8).toString("hex")}`;
  readonly #pattern = new RegExp(
    `^${this.#word}(counted|uncounted|next) (\\d+) (\\d+) (\\d+) (\\d+)(?: (\\d+) (.*?))?${this.#word}`,
    "s",
  );

  /**
   * The printf format of a prefix with the first `count` of these values: time, cgroup, pid, tid, uid and
   * comm.
   */
  format(kind: PrefixKind, count: number): string {
    return `${this.#word}${kind} ${CONVERSIONS.slice(0, count).join(" ")}${this.#word}`;
  }

  mark(name: string): string {
    return `${this.#word}${name}`;
  }

  read(bytes: string): Prefixed | undefined {
    const found = this.#pattern.exec(bytes);
    if (!found) return undefined;
    const [whole, kind, timeNs = 0, cgroupId = 0, pid, tid, uid = NO_TASK, comm = ""] = found;
    const header = tasklessHeader();
    // bpftrace's clock also counts time in suspend, so it may be ahead of ours. In that case keep the present
    // time.
    if (BigInt(timeNs) < process.hrtime.bigint()) header.writeBigUInt64LE(BigInt(timeNs), HEADER.monotonicNs);
    header.writeBigUInt64LE(BigInt(cgroupId), HEADER.cgroupId);
    header.writeUInt32LE(Number(pid), HEADER.pid);
    header.writeUInt32LE(Number(tid), HEADER.tid);
    header.writeUInt32LE(Number(uid), HEADER.uid);
    header.write(comm, HEADER.comm, 16, "latin1");
    return { kind: kind as PrefixKind, header, rest: bytes.slice(whole.length) };
  }
}
