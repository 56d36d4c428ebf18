// Works out what a script must probe at present: the selected containers, and their files.
import { existsSync } from "node:fs";
import { hasCode, messageOf } from "../../../base/error.ts";
import type { ScriptPlan } from "../../../catalogue/script-plan.ts";
import type { ContainerFile } from "../../files/container-file.ts";
import type { FileAccess } from "../../files/file-access.ts";
import type { SelfInspector } from "../../linux/bpf/self-inspector.ts";
import { type ByteSource, ElfFile } from "../../linux/elf/elf-file.ts";
import type { ReturnPolicy } from "../../sites/returns/return-plan.ts";
import type { Scope, Workload } from "../../trace/scope.ts";
import type { TraceFiles } from "../../trace/trace-files.ts";
import { mainProcess, openContainerFile } from "./container-files.ts";
import { checkPoints, type FilePoints, withArguments } from "./file-points.ts";

/** With `--pid`, each descendant whose parent has exited adds a comparison to every probe. */
const MAX_ORPHANS = 16;

export interface ScriptTargets {
  workloads: Workload[];
  /** The verdicts for the script's selection, in the form that `Selector` describes. */
  verdicts: Map<number, number>;
  /**
   * For each file name in the script, a path to each distinct file that the name refers to in some container.
   */
  paths: Map<string, string[]>;
  /** For each workload, the script's file names that were not found in it. */
  missing: Map<number, string[]>;
  /** For each workload, why any of its files cannot be probed as the script asks. */
  refusals: Map<number, string[]>;
  /** Maps the checked probes of each file to that file's path. */
  points: Map<FilePoints, string>;
}

interface Found {
  /** The backing inode, which is the same for all containers that share the file. */
  inode: bigint;
  handle: ContainerFile;
  /** For each name that the script uses for the file, its checked probes or the reason for refusing them. */
  points: Map<string, FilePoints | string>;
}

/**
 * Finds and checks the files that a script names in each selected container, and keeps them open for
 * bpftrace.
 */
export class ScriptTargetFinder {
  readonly #plan: ScriptPlan;
  readonly #policy: ReturnPolicy;
  readonly #scope: Scope;
  readonly #inspector: SelfInspector;
  readonly #files: TraceFiles;
  /** The backing inode of each file found, by workload and then by the script's name for the file. */
  readonly #inodes = new Map<number, Map<string, bigint>>();
  readonly #open = new Map<bigint, Found>();
  /** For each workload whose last search for its files failed, the cause. */
  readonly #searchErrors = new Map<number, string>();
  readonly #mainPids = new Map<number, number>();
  /** The previous targets, kept to tell when a script may be about to start. */
  #lastTargets = "";

  constructor(
    plan: ScriptPlan,
    { scope, files }: { scope: Scope; files: TraceFiles },
    inspector: SelfInspector,
    policy: ReturnPolicy,
  ) {
    this.#files = files;
    this.#policy = policy;
    this.#plan = plan;
    this.#scope = scope;
    this.#inspector = inspector;
  }

  async current(): Promise<ScriptTargets> {
    const workloads = this.#scope.workloads().filter(({ alive, origin }) => alive && origin);
    for (const known of [this.#inodes, this.#mainPids, this.#searchErrors])
      for (const id of known.keys()) if (!workloads.some((workload) => workload.id === id)) known.delete(id);
    const targets: ScriptTargets = {
      workloads,
      verdicts: new Map(),
      paths: new Map(),
      missing: new Map(),
      refusals: new Map(),
      points: new Map(),
    };
    // Search the containers concurrently, so that unresponsive file systems cost one deadline in total.
    const areSearched = await Promise.all(workloads.map((workload) => this.#findFiles(workload)));
    await this.#dropSilentFiles(workloads, areSearched);
    for (const [index, { id }] of workloads.entries())
      this.#addFiles(targets, id, areSearched[index] ?? false);
    const { onlyPid, family } = this.#scope;
    const verdicts = onlyPid
      ? new Map([onlyPid, ...(family?.orphans().slice(0, MAX_ORPHANS) ?? [])].map((pid) => [pid, true]))
      : (this.#scope.namedVerdicts?.() ?? this.#scope.verdicts());
    for (const [id, isSelected] of verdicts) {
      // Outside a cluster there is a single workload, and its id is 0 and not a cgroup's.
      const mainPid = onlyPid ?? this.#mainPids.get(id) ?? this.#mainPids.get(0) ?? 1;
      targets.verdicts.set(id, isSelected ? mainPid : -1);
    }
    return targets;
  }

  /**
   * Whether a script started for `running` can go on for `next` without a restart. A container that has
   * exited needs no restart, but one that was deselected does.
   */
  serves(running: ScriptTargets, next: ScriptTargets): boolean {
    const isDeselected = ({ id, cgroupPath }: Workload): boolean =>
      !next.workloads.some((it) => it.id === id) && (cgroupPath === undefined || existsSync(cgroupPath));
    return (
      next.verdicts.keys().every((id) => running.verdicts.has(id)) &&
      next.paths
        .entries()
        .every(([name, paths]) => paths.every((path) => running.paths.get(name)?.includes(path))) &&
      !running.workloads.some(isDeselected)
    );
  }

  /** Closes the files that no container has any more. No script may be running on them. */
  async release(all = false): Promise<void> {
    const used = new Set(all ? [] : this.#inodes.values().flatMap((names) => names.values()));
    for (const { inode, handle } of this.#open.values()) {
      if (used.has(inode)) continue;
      this.#open.delete(inode);
      void handle.close();
    }
  }

  /**
   * Finds the script's files in one workload. Returns false if its files cannot be read for now; the trace
   * reports that, and the next search tries again.
   */
  async #findFiles(workload: Workload): Promise<boolean> {
    const inodes = this.#inodes.get(workload.id) ?? new Map<string, bigint>();
    this.#inodes.set(workload.id, inodes);
    if (this.#mainPids.has(workload.id) && inodes.size === this.#plan.files.length) return true;
    this.#searchErrors.delete(workload.id);
    const [pids, access] = [workload.processes(), this.#files.of(workload)];
    try {
      // A local command that has not started yet will have our root, so look for its files there.
      const rootPid =
        this.#scope.onlyPid ??
        (await mainProcess(pids, access)) ??
        (this.#scope.isOwnCommand ? process.pid : undefined);
      if (!rootPid) return true;
      if (!this.#mainPids.has(workload.id)) this.#mainPids.set(workload.id, rootPid);
      for (const name of this.#plan.files) {
        const inode = inodes.get(name) ?? (await this.#find(name, rootPid, pids, access));
        if (!inode) continue;
        await this.#check(inode, name, access);
        inodes.set(name, inode);
      }
      return true;
    } catch (error) {
      if (hasCode(error, "unavailable")) return false;
      this.#searchErrors.set(workload.id, messageOf(error));
      return true;
    }
  }

  /**
   * Forgets the files that do not answer a read. bpftrace opens the files itself, with no deadline, so it
   * must be started only on files that have just answered.
   */
  async #dropSilentFiles(workloads: Workload[], areSearched: boolean[]): Promise<void> {
    const targets = (): string => workloads.map(({ id }) => `${id}:${this.#inodes.get(id)?.size}`).join();
    if (targets() === this.#lastTargets) return;
    const check = async (workload: Workload, index: number): Promise<void> => {
      const inodes = this.#inodes.get(workload.id) ?? new Map<string, bigint>();
      for (const [name, inode] of inodes) {
        await this.#open
          .get(inode)
          ?.handle.read(0, 1, this.#files.of(workload))
          .catch((error: unknown) => {
            inodes.delete(name);
            if (hasCode(error, "unavailable")) areSearched[index] = false;
          });
      }
    };
    await Promise.all(workloads.map(check));
    this.#lastTargets = targets();
  }

  #addFiles(targets: ScriptTargets, workloadId: number, isSearched: boolean): void {
    for (const name of this.#plan.files) {
      const found = this.#open.get(this.#inodes.get(workloadId)?.get(name) ?? 0n);
      const cause = this.#searchErrors.get(workloadId);
      const points = found ? found.points.get(name) : cause && `cannot look for ${name}: ${cause}`;
      if (typeof points === "string")
        targets.refusals.set(workloadId, [...(targets.refusals.get(workloadId) ?? []), points]);
      else if (found && points) {
        const path = `/proc/${process.pid}/fd/${found.handle.fd}`;
        targets.paths.set(name, [...new Set([...(targets.paths.get(name) ?? []), path])]);
        targets.points.set(points, path);
      } else if (isSearched)
        targets.missing.set(workloadId, [...(targets.missing.get(workloadId) ?? []), name]);
    }
  }

  async #check(inode: bigint, name: string, access: FileAccess): Promise<void> {
    const found = this.#open.get(inode);
    if (!found || found.points.has(name)) return;
    const check = async (source: ByteSource): Promise<FilePoints> =>
      checkPoints(await ElfFile.open(source), name, this.#plan, this.#policy);
    const points = await found.handle.parse(check, { access }).catch((error: unknown) => {
      if (hasCode(error, "unavailable")) throw error;
      return `cannot trace ${name}: ${messageOf(error)}`;
    });
    // Another container with the same file may have been quicker.
    if (!found.points.has(name)) found.points.set(name, points);
  }

  async #find(
    written: string,
    rootPid: number,
    pids: number[],
    access: FileAccess,
  ): Promise<bigint | undefined> {
    const name = withArguments(written, this.#plan);
    const handle = await openContainerFile(name, rootPid, pids, access);
    if (!handle) return undefined;
    const inode = await handle.backingInode(this.#inspector).catch((error: unknown) => {
      void handle.close();
      throw error;
    });
    if (this.#open.has(inode)) void handle.close();
    else this.#open.set(inode, { inode, handle, points: new Map() });
    return inode;
  }
}
