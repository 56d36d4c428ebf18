// What a script is aimed at just now: the selected containers, and their files.
import { existsSync } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import type { ScriptPlan } from "../../catalogue/script-plan.ts";
import type { SelfInspector } from "../bpf/self-inspector.ts";
import type { Scope, Workload } from "../trace/scope.ts";
import { mainProcess, openContainerFile } from "./container-files.ts";

export interface Aim {
  workloads: Workload[];
  /** As in `Selector`. */
  verdicts: Map<number, number>;
  /** By the script's name for a file: a path for each distinct file that it means. */
  paths: Map<string, string[]>;
  /** By workload: the names that mean nothing in it. */
  missing: Map<number, string[]>;
}

interface Found {
  /** One for each underlying file, however many containers have it. */
  inode: bigint;
  handle: FileHandle;
}

export class Aimer {
  readonly #plan: ScriptPlan;
  readonly #scope: Scope;
  readonly #inspector: SelfInspector;
  /** By workload and name. */
  readonly #inodes = new Map<number, Map<string, bigint>>();
  readonly #open = new Map<bigint, Found>();
  readonly #mainPids = new Map<number, number>();

  constructor(plan: ScriptPlan, scope: Scope, inspector: SelfInspector) {
    this.#plan = plan;
    this.#scope = scope;
    this.#inspector = inspector;
  }

  async current(): Promise<Aim> {
    const workloads = this.#scope.workloads().filter(({ alive, origin }) => alive && origin);
    for (const known of [this.#inodes, this.#mainPids])
      for (const id of known.keys()) if (!workloads.some((workload) => workload.id === id)) known.delete(id);
    const aim: Aim = { workloads, verdicts: new Map(), paths: new Map(), missing: new Map() };
    for (const workload of workloads) await this.#addFiles(aim, workload);
    const { onlyPid } = this.#scope;
    const verdicts = onlyPid
      ? new Map([[onlyPid, true]])
      : (this.#scope.namedVerdicts?.() ?? this.#scope.verdicts());
    for (const [id, isSelected] of verdicts) {
      // Outside a cluster the one workload has no cgroup's id.
      const mainPid = onlyPid ?? this.#mainPids.get(id) ?? this.#mainPids.get(0) ?? 1;
      aim.verdicts.set(id, isSelected ? mainPid : -1);
    }
    return aim;
  }

  /** Whether a script that runs for one aim serves the next. A container that has gone needs no restart. */
  serves(running: Aim, next: Aim): boolean {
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
      await handle.close();
    }
  }

  async #addFiles(aim: Aim, workload: Workload): Promise<void> {
    const inodes = this.#inodes.get(workload.id) ?? new Map<string, bigint>();
    this.#inodes.set(workload.id, inodes);
    const isSettled = this.#mainPids.has(workload.id) && inodes.size === this.#plan.files.length;
    const pids = isSettled ? [] : workload.processes();
    // A command that has yet to start will see the files that we do.
    const rootPid =
      this.#scope.onlyPid ?? mainProcess(pids) ?? (this.#scope.isOwnCommand ? process.pid : undefined);
    if (rootPid && !this.#mainPids.has(workload.id)) this.#mainPids.set(workload.id, rootPid);
    for (const name of this.#plan.files) {
      const inode = inodes.get(name) ?? (rootPid && (await this.#find(name, rootPid, pids)));
      if (!inode) {
        aim.missing.set(workload.id, [...(aim.missing.get(workload.id) ?? []), name]);
        continue;
      }
      inodes.set(name, inode);
      const path = `/proc/${process.pid}/fd/${this.#open.get(inode)?.handle.fd}`;
      aim.paths.set(name, [...new Set([...(aim.paths.get(name) ?? []), path])]);
    }
  }

  async #find(written: string, rootPid: number, pids: number[]): Promise<bigint | undefined> {
    const name = written
      .replace(/^"|"$/g, "")
      .replace(/\$(\d+)/g, (_, index: string) => this.#plan.args[Number(index) - 1] ?? "");
    const handle = await openContainerFile(name, rootPid, pids);
    const inode = handle && (await this.#inspector.backingInode(handle.fd).catch(() => undefined));
    if (handle && inode && !this.#open.has(inode)) this.#open.set(inode, { inode, handle });
    else await handle?.close();
    return inode;
  }
}
