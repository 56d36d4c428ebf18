// What the agent and the unwinder's process (unwinder/) say to each other, one JSON object to a line.

/** The kernel lets a program hand over only to one of its own kind, so the unwinder has programs for each. */
export type HookKind = "sample" | "probe" | "batched probes" | "tracepoint";

/** Each of these gets an `answer`. */
export type Question =
  /** Puts the unwinder's first program into a trace's map. The maps are given by the kernel's ids. */
  | { op: "open"; hook: HookKind; ticketMap: number; entryMap: number }
  /** Is answered once every stack that the kernel has finished has been sent. */
  | { op: "flush" }
  /** Is answered once every process that has been asked for has been read. */
  | { op: "settle" };

/** `read` has a process's files and runtime read, so that even its first stack can be unwound. */
export type Request = (Question & { id: number }) | { op: "read"; pid: number };

/** A native frame has an address in its process. A runtime's frame has the rest, unless it could not be read. */
export interface RawFrame {
  address?: number;
  isReturn?: boolean;
  runtime?: string;
  name?: string;
  file?: string;
  line?: number;
}

export type Message =
  | { type: "answer"; id: number; error?: string }
  /** These two enclose the reading of a process. `error` says that part of it cannot be unwound. */
  | { type: "reading"; pid: number }
  | { type: "read"; pid: number; error?: string }
  /** Defines the next frame, counting from 0. */
  | { type: "frame"; frame: RawFrame }
  /** Defines the next stack, counting from 1. `failure` is the profiler's code for why it ends early. */
  | { type: "stack"; frames?: number[]; failure?: number }
  /** Forgets all definitions. */
  | { type: "clear" }
  | { type: "sample"; ticket: number; pid: number; stack: number };
