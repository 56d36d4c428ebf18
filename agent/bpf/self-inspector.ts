import { constants } from "node:os";
import { TraceError } from "../../base/error.ts";
import { sleep } from "../../base/timing.ts";
import { native, readSingleValue } from "./native.ts";
import { BpfObject } from "./object.ts";

const MAX_LOCK_ATTEMPTS = 200;

const OFFSETS = [
  "cgroups",
  "groupLeader",
  "realParent",
  "threadPid",
  "execCount",
  "unifiedCgroup",
  "pidsState",
  "stateCgroup",
  "stateParent",
  "cgroupNode",
  "nodeId",
  "pidNumbers",
  "pidNumberSize",
] as const;
export type KernelOffsets = Record<(typeof OFFSETS)[number], number>;

/** Asks the kernel about this process. */
export class SelfInspector {
  readonly #object: BpfObject;

  private constructor(object: BpfObject) {
    this.#object = object;
  }

  static async load(): Promise<SelfInspector> {
    const object = await BpfObject.open("self-inspect");
    await object.load().catch(async (error: unknown) => {
      await object.close();
      throw error;
    });
    return new SelfInspector(object);
  }

  /** How deeply our PID namespace is nested. */
  pidLevel(): number {
    return this.#object.run("pid_level");
  }

  kernelOffsets(): KernelOffsets {
    return Object.fromEntries(
      OFFSETS.map((name, index) => [name, this.#object.run("kernel_offset", BigInt(index))]),
    ) as KernelOffsets;
  }

  /** The execs that led to this process. A child inherits the count. */
  execCount(): number {
    return this.#object.run("exec_count");
  }

  /**
   * Identifies the file that a uprobe would attach to, for as long as `fd` stays open.
   * stat() cannot: overlayfs shows one layer's file under a different device in each container.
   */
  async backingInode(fd: number): Promise<bigint> {
    const address = native.mapFirstPage(fd);
    try {
      for (let attempt = 1; ; attempt++) {
        const errno = this.#object.run("backing_inode", address);
        if (errno === 0) return readSingleValue(this.#object.mapFd("answer"));
        // BPF cannot wait for the lock that another of our threads holds while it maps memory.
        if (errno !== constants.errno.EBUSY || attempt === MAX_LOCK_ATTEMPTS) {
          throw new TraceError("failed", `cannot identify the file (error ${errno})`);
        }
        await sleep(1);
      }
    } finally {
      native.unmapPage(address);
    }
  }

  close(): Promise<void> {
    return this.#object.close();
  }
}
