import { constants } from "node:fs";
import { TraceError } from "../../base/error.ts";
import type { SelfInspector } from "../linux/bpf/self-inspector.ts";
import type { ByteSource } from "../linux/elf/elf-file.ts";
import type { FileAccess } from "./file-access.ts";
import { MAX_REPLY_BYTES, type Request } from "./helper.ts";

/** Offsets in the helper's description of a file. */
const ABOUT = { mode: 0, device: 8, inode: 16, size: 24, modified: 32 };
const MAX_NAME_LENGTH = 200;
/** The most offsets that fit in one "touch" request. */
const MAX_TOUCHES = 512;

/** A link in /proc, or a path in the root that such a link leads to. `name` is for messages. */
export type FileLocator = Pick<Request, "link" | "path"> & { name: string };

/**
 * Returns a key made of a file's device and inode. The file system is asked only to resolve the path, not for
 * fresh attributes.
 */
export async function locate(access: FileAccess, { name, ...place }: FileLocator): Promise<string> {
  const { bytes } = await access.call({
    operation: "locate",
    purpose: `find ${name.slice(-MAX_NAME_LENGTH)}`,
    ...place,
  });
  return bytes.toString("hex", ABOUT.device, ABOUT.size);
}

/**
 * A regular file in a container. The agent holds only an O_PATH descriptor, and a helper opens the file for
 * each request.
 */
export class ContainerFile implements ByteSource, AsyncDisposable {
  /**
   * The O_PATH descriptor. It keeps the inode alive, and /proc/PID/fd gives the kernel a path to the file.
   * The agent itself must never open that path.
   */
  readonly fd: number;
  readonly device: bigint;
  readonly inode: bigint;
  readonly size: number;
  /** The size and modification time, which show whether the file was rewritten in place. */
  readonly stamp: string;
  readonly access: FileAccess;
  readonly #name: string;
  /**
   * Work in progress that refers to `fd`. The descriptor stays open until that ends, so that its number is
   * not reused.
   */
  readonly #uses = new Set<Promise<unknown>>();
  #isClosed = false;

  private constructor(access: FileAccess, name: string, fd: number, about: Buffer) {
    this.access = access;
    this.#name = name;
    this.fd = fd;
    access.shared.openFiles.add(this);
    this.device = about.readBigUInt64LE(ABOUT.device);
    this.inode = about.readBigUInt64LE(ABOUT.inode);
    this.size = Number(about.readBigUInt64LE(ABOUT.size));
    this.stamp = `${this.size}:${about.readBigUInt64LE(ABOUT.modified)}`;
  }

  /**
   * Returns undefined unless the path leads to a regular file. A process can map a device too, and opening a
   * device may have side effects.
   */
  static async open(access: FileAccess, { name, ...place }: FileLocator): Promise<ContainerFile | undefined> {
    const shortName = name.slice(-MAX_NAME_LENGTH);
    const { fd = -1, bytes } = await access.call({
      operation: "open",
      purpose: `find ${shortName}`,
      ...place,
    });
    if ((bytes.readUInt32LE(ABOUT.mode) & constants.S_IFMT) === constants.S_IFREG)
      return new ContainerFile(access, shortName, fd, bytes);
    void access.closeDescriptor(fd);
    return undefined;
  }

  /**
   * Reads part of the file. If several containers share the file, `access` says on whose behalf, here and in
   * `parse`.
   */
  read(offset: number, length: number, access = this.access): Promise<Buffer> {
    return this.#readInPieces(offset, length, (request) => this.#call(access, request));
  }

  /** Brings the pages at these offsets into the kernel's cache. */
  async touch(offsets: number[]): Promise<void> {
    for (let at = 0; at < offsets.length; at += MAX_TOUCHES) {
      const some = offsets.slice(at, at + MAX_TOUCHES);
      await this.#call(this.access, {
        operation: "touch",
        purpose: `read ${this.#name}`,
        descriptors: [this.fd],
        offsets: some,
      });
    }
  }

  /**
   * Runs a parser on the file. Parsing keeps much of a file in memory, so large reads take turns with the
   * trace's other files.
   */
  async parse<Result>(
    use: (source: ByteSource) => Promise<Result>,
    { access = this.access, signal }: { access?: FileAccess; signal?: AbortSignal } = {},
  ): Promise<Result> {
    using reader = access.shared.turns.reader();
    const readPiece = (request: Request): Promise<Buffer> =>
      reader.read(request.length ?? 0, () =>
        signal?.aborted ? Promise.reject(signal.reason) : this.#call(access, request),
      );
    return await use({
      size: this.size,
      read: (offset, length) => this.#readInPieces(offset, length, readPiece),
      readInto: (offset, into) => this.#readInPieces(offset, into.length, readPiece, into),
    });
  }

  /**
   * Identifies the file that a uprobe would attach to, for as long as this stays open.
   * stat() cannot: overlayfs shows one layer's file under a different device in each container.
   */
  async backingInode(inspector: SelfInspector, access = this.access): Promise<bigint> {
    const descriptors = [this.fd, inspector.backingInodeProgram()];
    for (let attempt = 0; attempt < 20; attempt++) {
      const bytes = await this.#call(access, {
        operation: "identify",
        purpose: `open ${this.#name}`,
        descriptors,
      });
      // Zero means that the helper's mappings were locked, perhaps by a reader of its /proc folder. BPF
      // cannot wait for that lock, so try again.
      if (bytes.readUInt32LE(0) !== 0 && bytes.readUInt32LE(4) !== 0) return bytes.readBigUInt64LE();
    }
    throw new TraceError("failed", `cannot identify ${this.#name}`);
  }

  /** Keeps the descriptor open, even after `close`, until the promise settles. */
  keepUntil(settled: Promise<unknown>): void {
    const use: Promise<unknown> = settled.catch(() => undefined).then(() => this.#uses.delete(use));
    this.#uses.add(use);
  }

  /** Closes the file. This never waits longer than the deadline of one request. */
  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.access.shared.openFiles.delete(this);
    if (this.#uses.size === 0) await this.access.closeDescriptor(this.fd);
    else void Promise.all(this.#uses).then(() => this.access.closeDescriptor(this.fd));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #call(access: FileAccess, request: Request): Promise<Buffer> {
    if (this.#isClosed) throw new TraceError("unavailable", `${this.#name} has been closed`);
    const calling = access.call(request);
    this.keepUntil(calling);
    return (await calling).bytes;
  }

  async #readInPieces(
    offset: number,
    length: number,
    read: (request: Request) => Promise<Buffer>,
    into?: Buffer,
  ): Promise<Buffer> {
    const request = { operation: "read" as const, purpose: `read ${this.#name}`, descriptors: [this.fd] };
    if (length <= MAX_REPLY_BYTES) return read({ ...request, offset, length, into });
    const whole = into ?? Buffer.allocUnsafe(length);
    for (let done = 0; done < length; ) {
      const piece = await read({
        ...request,
        into: whole.subarray(done),
        offset: offset + done,
        length: Math.min(MAX_REPLY_BYTES, length - done),
      });
      if (piece.length === 0) return whole.subarray(0, done);
      done += piece.length;
    }
    return whole;
  }
}
