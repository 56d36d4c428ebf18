// What is added to a script's output for the agent to read. Each mark holds a random word, which no
// traced program can know, so none can pass its text off as another pod's.
import { randomBytes } from "node:crypto";
import type { PrefixKind } from "../../../probes/bpftrace/rewrite.ts";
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
  /** Longer than a thread's name, so it cannot be in one. */
  readonly #word = `tg${randomBytes(8).toString("hex")}`;
  readonly #pattern = new RegExp(
    `^${this.#word}(counted|uncounted|next) (\\d+) (\\d+) (\\d+) (\\d+)(?: (\\d+) (.*?))?${this.#word}`,
    "s",
  );

  /** For the first `count` of: time, cgroup, pid, tid, uid and comm. */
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
    // bpftrace's clock also counts the time that a machine was suspended.
    if (BigInt(timeNs) < process.hrtime.bigint()) header.writeBigUInt64LE(BigInt(timeNs), HEADER.monotonicNs);
    header.writeBigUInt64LE(BigInt(cgroupId), HEADER.cgroupId);
    header.writeUInt32LE(Number(pid), HEADER.pid);
    header.writeUInt32LE(Number(tid), HEADER.tid);
    header.writeUInt32LE(Number(uid), HEADER.uid);
    header.write(comm, HEADER.comm, 16, "latin1");
    return { kind: kind as PrefixKind, header, rest: bytes.slice(whole.length) };
  }
}
