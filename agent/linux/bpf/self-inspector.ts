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

/** Runs the programs of bpf/self-inspect.bpf.c, which tell facts about this process that /proc does not show. */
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

  /** Gives how deeply our PID namespace is nested. The kernel's first namespace has level 0. */
  pidLevel(): number {
    return this.#object.run("pid_level");
  }

  /** Gives the offsets of kernel structs' members, for bpftrace scripts, which cannot use BTF relocations. */
  kernelOffsets(): KernelOffsets {
    return Object.fromEntries(
      OFFSETS.map((name, index) => [name, this.#object.run("kernel_offset", BigInt(index))]),
    ) as KernelOffsets;
  }

  /** Gives the number of execs that led to this process. A child inherits the count. */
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
