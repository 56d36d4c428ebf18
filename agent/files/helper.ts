// The agent's side of agent/linux/native/helper/file-helper.cc.
import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, readSync } from "node:fs";
import type { Socket } from "node:net";
import { TraceError } from "../../base/error.ts";
import { builtFile } from "../../base/installation.ts";
import { native } from "../linux/native/native.ts";

/** In the order of the helper's `Operation`. */
const OPERATIONS = [
  "open",
  "locate",
  "read",
  "touch",
  "readText",
  "readLink",
  "codeMappings",
  "list",
  "identify",
  "close",
] as const;
export const MAX_REPLY_BYTES = 1024 * 1024;
const REQUEST_BYTES = 24;
/** Offsets in the helper's `ReplyHeader`, which it writes in one piece. */
const REPLY_HEADER = { errno: 0, replyBytes: 4, cpuUs: 8, waitedUs: 12 };

export interface Request {
  operation: (typeof OPERATIONS)[number];
  /** Completes "its file system has not answered a request to …". */
  purpose: string;
  /** A path in /proc. If `path` is given too, this is the root in which `path` is resolved. */
  link?: string;
  path?: string;
  /**
   * The file's descriptor, followed for "identify" by a BPF program's. "close" takes ownership of them, even
   * if it fails.
   */
  descriptors?: number[];
  /** The file offsets that "touch" reads. */
  offsets?: number[];
  offset?: number;
  length?: number;
  /** Where the reply's bytes go, to save a copy. */
  into?: Buffer;
}

export interface Reply {
  /** Zero if the call succeeded. */
  errno: number;
  bytes: Buffer;
  /**
   * The descriptor that "open" returns. It is an O_PATH descriptor, which a fork or an exit closes without
   * asking the file system.
   */
  fd?: number;
  /** The helper's CPU time, plus the agent's for copying the reply. */
  cpuMs: number;
  waitedMs: number;
}

function encode({
  operation,
  offsets = [],
  link = offsets.join(" "),
  path = "",
  descriptors = [],
  offset = 0,
  length = 0,
}: Request): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(REQUEST_BYTES), Buffer.from(`${link}\0${path}`)]);
  bytes.writeUInt32LE(OPERATIONS.indexOf(operation), 0);
  bytes.writeUInt32LE(descriptors.length, 4);
  bytes.writeBigUInt64LE(BigInt(offset), 8);
  bytes.writeUInt32LE(length, 16);
  bytes.writeUInt32LE(bytes.length - REQUEST_BYTES, 20);
  return bytes;
}

/**
 * One file helper process, which makes system calls on containers' files so that the agent never blocks on
 * them.
 */
export class Helper {
  isUsable = true;
  readonly #process: ChildProcess;
  readonly #socketFd: number;
  readonly #replyFd = native.memoryFile();
  #pending: PromiseWithResolvers<Buffer> | undefined;

  constructor() {
    const { ours, theirs } = native.socketPair();
    this.#socketFd = ours;
    // The helper inherits none of our output streams, so a stuck helper cannot keep their readers waiting
    // after we exit.
    this.#process = spawn(builtFile("file-helper"), {
      cwd: "/",
      env: {},
      detached: true,
      stdio: ["pipe", "pipe", "ignore", theirs, this.#replyFd],
    });
    closeSync(theirs);
    const fail = (cause: string): void => {
      this.dismiss();
      this.#pending?.reject(new TraceError("failed", `the helper that reads files has ended: ${cause}`));
    };
    this.#process.on("error", ({ message }) => fail(message));
    this.#process.on("exit", (code, signal) => fail(String(signal ?? code)));
    this.#process.stdout?.on("data", (header: Buffer) => this.#pending?.resolve(header));
    // A helper must not keep Node running. During a request, the caller's deadline timer does that.
    this.#process.unref();
    for (const pipe of [this.#process.stdin, this.#process.stdout] as (Socket | null)[])
      pipe?.on("error", () => undefined).unref();
  }

  /**
   * Sends a request; only one may be in progress at a time. The promise settles only when the helper answers
   * or ends.
   */
  async call(request: Request): Promise<Reply> {
    const { operation, descriptors = [] } = request;
    try {
      for (const fd of descriptors) native.sendDescriptor(this.#socketFd, fd);
    } catch (error) {
      this.dismiss();
      throw error;
    } finally {
      // Dropping the last reference to a file can block, so close ours now, while the copy sent to the helper
      // still exists.
      if (operation === "close") for (const fd of descriptors) closeSync(fd);
    }
    this.#pending = Promise.withResolvers();
    this.#process.stdin?.write(encode(request));
    const header = await this.#pending.promise.finally(() => (this.#pending = undefined));
    const before = process.threadCpuUsage();
    const [errno, length] = [
      header.readUInt32LE(REPLY_HEADER.errno),
      header.readUInt32LE(REPLY_HEADER.replyBytes),
    ];
    const bytes = request.into?.subarray(0, length) ?? Buffer.allocUnsafe(length);
    if (length > 0) readSync(this.#replyFd, bytes, 0, length, 0);
    const fd = operation === "open" && errno === 0 ? native.receiveDescriptor(this.#socketFd) : undefined;
    const { user, system } = process.threadCpuUsage(before);
    return {
      errno,
      bytes,
      fd,
      cpuMs: (header.readUInt32LE(REPLY_HEADER.cpuUs) + user + system) / 1000,
      waitedMs: header.readUInt32LE(REPLY_HEADER.waitedUs) / 1000,
    };
  }

  /**
   * Kills the helper. If it is stuck in a call that cannot be interrupted, the process lives on until that
   * call returns.
   */
  dismiss(): void {
    if (!this.isUsable) return;
    this.isUsable = false;
    this.#process.kill("SIGKILL");
    this.#process.stdin?.destroy();
    this.#process.stdout?.destroy();
    closeSync(this.#socketFd);
    closeSync(this.#replyFd);
  }
}
