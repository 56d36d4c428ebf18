import { closeSync, existsSync, readFileSync } from "node:fs";
import { messageOf, TraceError } from "../../../base/error.ts";
import { nearest } from "../../../base/suggest.ts";
import { isArrayField, type TracepointField } from "../../../probes/lowering/tracepoint-fields.ts";
import { native } from "../native/native.ts";

const USUAL_MOUNT = "/sys/kernel/tracing";
const FIELD = /^\s*field:(.*?)\s*(\w+)(?:\[(\w*)\])?;\s*offset:(\d+);\s*size:(\d+);\s*signed:(\d)/gm;
/** Fields not offered to users: the common header, which BPF cannot read, and a system call's own number. */
const HIDDEN_FIELD = /^(?:common_|__syscall_nr$)/;

export interface Tracepoint {
  id: number;
  fields: TracepointField[];
}

/**
 * Lists the kernel's tracepoints and reads their fields from tracefs:
 * https://docs.kernel.org/trace/events.html
 */
export class Tracefs {
  readonly #fd: number | undefined;
  readonly #root: string;

  /** If tracefs is not mounted, this makes a private mount, which lasts until the object is disposed of. */
  constructor() {
    try {
      this.#fd = existsSync(`${USUAL_MOUNT}/events`) ? undefined : native.mountDetached("tracefs");
    } catch (error) {
      throw new TraceError(
        "unsupported",
        `tracepoints need tracefs, and root with CAP_SYS_ADMIN to mount it: ${messageOf(error)}`,
      );
    }
    this.#root = this.#fd === undefined ? USUAL_MOUNT : `/proc/self/fd/${this.#fd}`;
  }

  /** Lists every tracepoint as "category:name". */
  names(): string[] {
    return readFileSync(`${this.#root}/available_events`, "utf8").split("\n").filter(Boolean).sort();
  }

  read(category: string, name: string): Tracepoint {
    const path = `${this.#root}/events/${category}/${name}/format`;
    if (!existsSync(path)) {
      // A namespaced trace may use only `syscalls`, so suggestions for that category must reveal no other.
      const known = this.names().filter(
        (candidate) => category !== "syscalls" || candidate.startsWith("syscalls:"),
      );
      const near = nearest(`${category}:${name}`, known).slice(0, 3);
      const advice =
        near.length > 0 ? `did you mean ${near.join(" or ")}?` : "`tplist --tracepoints` lists them";
      throw new TraceError("invalid", `this kernel has no tracepoint ${category}:${name}; ${advice}`);
    }
    const format = readFileSync(path, "utf8");
    const fields = Array.from(
      format.matchAll(FIELD),
      ([, type = "", field = "", length, offset, size, signed]) => ({
        name: field,
        type,
        length: length === undefined ? undefined : Number(length) || 0,
        offset: Number(offset),
        size: Number(size),
        signed: signed === "1",
      }),
    );
    const isShown = (field: TracepointField): boolean =>
      !HIDDEN_FIELD.test(field.name) && !(category === "syscalls" && isArrayField(field));
    return { id: Number(/^ID: (\d+)/m.exec(format)?.[1]), fields: fields.filter(isShown) };
  }

  [Symbol.dispose](): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
  }
}
