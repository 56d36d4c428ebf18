import { BpfObject } from "./object.ts";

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

  /** The program with which the file helper finds a file's backing inode. */
  backingInodeProgram(): number {
    return this.#object.programFd("backing_inode");
  }

  close(): Promise<void> {
    return this.#object.close();
  }
}
