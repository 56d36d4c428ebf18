// A container's debug files are looked for only when a frame needs them, and by then its last process may have exited.
// So its root folder is held open from the moment that one of its programs is.
import type { FileAccess } from "../files/file-access.ts";
import { liveThread } from "../linux/process/threads.ts";

const MAX_ROOTS = 256;
/** Where the device and the inode lie in the helper's description of a file. */
const IDENTITY = { start: 8, end: 24 };

/** The link in /proc to a process's root, through a thread that still runs. */
export function rootLinkOf(pid: number): string {
  return `/proc/${liveThread(pid) ?? pid}/root`;
}

export class HeldRoot {
  readonly #fd: number;
  readonly #access: FileAccess;
  /** The descriptor stays open while it has users, so that its number cannot come to mean another container's root. */
  #users = 1;
  #isClosed = false;

  constructor(fd: number, access: FileAccess) {
    this.#fd = fd;
    this.#access = access;
  }

  /** Lends a link to the root. Gives undefined if the root is no longer held. */
  async use<Result>(work: (link: string) => Promise<Result>): Promise<Result | undefined> {
    if (this.#isClosed) return undefined;
    this.#users++;
    return work(`/proc/${process.pid}/fd/${this.#fd}`).finally(() => this.#leave());
  }

  close(): void {
    if (!this.#isClosed) this.#leave();
    this.#isClosed = true;
  }

  #leave(): void {
    if (--this.#users === 0) void this.#access.closeDescriptor(this.#fd);
  }
}

export class HeldRoots {
  /** By container and folder. The oldest comes first. */
  readonly #roots = new Map<string, HeldRoot>();
  #isClosed = false;

  /** Gives undefined if the process has gone, or its file system does not answer. */
  async hold(workloadId: number, link: string, access: FileAccess): Promise<HeldRoot | undefined> {
    const reply = await access
      .call({ operation: "open", purpose: "find a process's root", link })
      .catch(() => undefined);
    if (reply?.fd === undefined) return undefined;
    const key = `${workloadId} ${reply.bytes.toString("hex", IDENTITY.start, IDENTITY.end)}`;
    const opened = new HeldRoot(reply.fd, access);
    const root = this.#roots.get(key) ?? opened;
    if (root !== opened || this.#isClosed) opened.close();
    this.#roots.set(key, root);
    for (const [oldKey, old] of this.#roots) {
      if (this.#roots.size <= MAX_ROOTS) break;
      this.#roots.delete(oldKey);
      old.close();
    }
    return root;
  }

  close(): void {
    this.#isClosed = true;
    for (const root of this.#roots.values()) root.close();
  }
}
