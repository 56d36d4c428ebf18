// The files that a script's names stand for in each container. They are checked, and kept open for bpftrace.
import { hasCode, messageOf } from "../../../base/error.ts";
import type { ScriptPlan } from "../../../catalogue/script-plan.ts";
import type { ContainerFile } from "../../files/container-file.ts";
import type { FileAccess } from "../../files/file-access.ts";
import type { SelfInspector } from "../../linux/bpf/self-inspector.ts";
import { type ByteSource, ElfFile } from "../../linux/elf/elf-file.ts";
import type { ReturnPolicy } from "../../sites/returns/return-plan.ts";
import { checkPoints, type FilePoints } from "./file-points.ts";

/** The most files that one name stands for in one container. */
export const MAX_FILES_OF_NAME = 16;

interface OpenFile {
  handle: ContainerFile;
  /** For each name that the script uses for the file, its checked probes or the reason for refusing them. */
  points: Map<string, FilePoints | string>;
}

interface Inodes {
  inodes: Set<bigint>;
  hasTooMany: boolean;
}

/** What one name stands for in one container. */
export interface NamedFiles {
  accepted: { path: string; points: FilePoints }[];
  refusals: string[];
  /** Set if the name has more files than the limit, so that some are not probed. */
  hasTooMany: boolean;
}

export class ScriptFiles {
  readonly #plan: ScriptPlan;
  readonly #policy: ReturnPolicy;
  readonly #inspector: SelfInspector;
  /** The files' backing inodes, by workload and then by the script's name for them. */
  readonly #named = new Map<number, Map<string, Inodes>>();
  /** Containers that share a file see the same backing inode, so they share its entry. */
  readonly #open = new Map<bigint, OpenFile>();
  #isClosed = false;

  constructor(plan: ScriptPlan, inspector: SelfInspector, policy: ReturnPolicy) {
    this.#plan = plan;
    this.#policy = policy;
    this.#inspector = inspector;
  }

  /** Takes over the handle, and counts its file among those of this name in this workload. */
  async add(workloadId: number, name: string, handle: ContainerFile, access: FileAccess): Promise<void> {
    const inode = await handle.backingInode(this.#inspector).catch((error: unknown) => {
      void handle.close();
      throw error;
    });
    if (this.#isClosed) return void handle.close();
    const names = this.#named.get(workloadId) ?? new Map<string, Inodes>();
    const named = names.get(name) ?? { inodes: new Set(), hasTooMany: false };
    this.#named.set(workloadId, names.set(name, named));
    if (named.inodes.size >= MAX_FILES_OF_NAME && !named.inodes.has(inode)) {
      named.hasTooMany = true;
      return void handle.close();
    }
    const file = this.#open.get(inode) ?? { handle, points: new Map() };
    if (file.handle !== handle) void handle.close();
    this.#open.set(inode, file);
    // The inode is listed before it is checked, so that `closeUnused` leaves it open meanwhile.
    named.inodes.add(inode);
    await this.#check(file, name, access).catch((error: unknown) => {
      named.inodes.delete(inode);
      throw error;
    });
  }

  has(workloadId: number, name: string): boolean {
    return (this.#named.get(workloadId)?.get(name)?.inodes.size ?? 0) > 0;
  }

  of(workloadId: number, name: string): NamedFiles {
    const { inodes = [], hasTooMany = false } = this.#named.get(workloadId)?.get(name) ?? {};
    const files: NamedFiles = { accepted: [], refusals: [], hasTooMany };
    for (const inode of inodes) {
      const file = this.#open.get(inode);
      const points = file?.points.get(name);
      if (typeof points === "string") files.refusals.push(points);
      else if (file && points)
        files.accepted.push({ path: `/proc/${process.pid}/fd/${file.handle.fd}`, points });
    }
    return files;
  }

  /** A text that changes whenever the workload gains or loses a file. */
  summaryOf(workloadId: number): string {
    return Array.from(this.#named.get(workloadId)?.values() ?? [], ({ inodes }) => inodes.size).join("+");
  }

  /** Forgets the workload's files that do not answer a read. Gives the errors of those reads. */
  async dropSilent(workloadId: number, access: FileAccess): Promise<unknown[]> {
    const errors: unknown[] = [];
    for (const { inodes } of this.#named.get(workloadId)?.values() ?? []) {
      for (const inode of inodes) {
        await this.#open
          .get(inode)
          ?.handle.read(0, 1, access)
          .catch((error: unknown) => {
            inodes.delete(inode);
            errors.push(error);
          });
      }
    }
    return errors;
  }

  keepOnly(workloadIds: ReadonlySet<number>): void {
    for (const id of this.#named.keys()) if (!workloadIds.has(id)) this.#named.delete(id);
  }

  /** Closes the files that no container has any more. No script may be running on them. */
  closeUnused(): void {
    const named = this.#named.values().flatMap((names) => names.values());
    const used = new Set(named.flatMap(({ inodes }) => inodes));
    for (const [inode, { handle }] of this.#open) {
      if (used.has(inode)) continue;
      this.#open.delete(inode);
      void handle.close();
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#named.clear();
    this.closeUnused();
  }

  async #check(file: OpenFile, name: string, access: FileAccess): Promise<void> {
    if (file.points.has(name)) return;
    const check = async (source: ByteSource): Promise<FilePoints> =>
      checkPoints(await ElfFile.open(source), name, this.#plan, this.#policy);
    const points = await file.handle.parse(check, { access }).catch((error: unknown) => {
      if (hasCode(error, "unavailable")) throw error;
      return `cannot trace ${name}: ${messageOf(error)}`;
    });
    // Another container with the same file may have been quicker.
    if (!file.points.has(name)) file.points.set(name, points);
  }
}
