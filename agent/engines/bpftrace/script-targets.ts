// Works out what a script must probe at present: the selected containers, and their files.
import { existsSync } from "node:fs";
import { basename } from "node:path";
import { hasCode, messageOf } from "../../../base/error.ts";
import type { ScriptPlan } from "../../../catalogue/script-plan.ts";
import type { FileAccess } from "../../files/file-access.ts";
import { mappedFiles, openMappedFile } from "../../files/process-files.ts";
import { matchesName } from "../../runtimes/file-patterns.ts";
import { filesOfLibrary } from "../../runtimes/library-names.ts";
import type { Scope, Workload } from "../../trace/scope.ts";
import type { TraceFiles } from "../../trace/trace-files.ts";
import { mainProcess, openUnmappedFile } from "./container-files.ts";
import { type FilePoints, withArguments } from "./file-points.ts";
import { MAX_FILES_OF_NAME, type ScriptFiles } from "./script-files.ts";

/** How one of the script's file names falls short in one container. */
export type Lack = { kind: "absent"; name: string } | { kind: "refused"; name: string; message: string };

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
  /** For each workload, the names that fall short in it. */
  lacks: Map<number, Lack[]>;
  /** Maps the checked probes of each file to that file's path. */
  points: Map<FilePoints, string>;
}

/** What is known of the search in one workload. */
interface Search {
  mainPid?: number;
  /** Whether its processes' mappings have been read. Later ones are reported to `addMapped`. */
  isScanned: boolean;
  /** Why the last search failed. */
  error?: string;
}

/** The script's file names that are not paths. Each stands for every file of that name, whenever it is loaded. */
export function libraryNames(plan: ScriptPlan): string[] {
  return plan.files.filter((name) => !withArguments(name, plan).includes("/"));
}

/**
 * Why a script that was started for `running` must restart for `next`, if it must. A container that has exited
 * needs no restart, but one that was deselected does.
 */
export function reasonToRestart(running: ScriptTargets, next: ScriptTargets): string | undefined {
  const isDeselected = ({ id, cgroupPath }: Workload): boolean =>
    !next.workloads.some((it) => it.id === id) && (cgroupPath === undefined || existsSync(cgroupPath));
  if (next.verdicts.keys().some((id) => !running.verdicts.has(id)) || running.workloads.some(isDeselected))
    return "the selected containers have changed";
  const [name] =
    next.paths
      .entries()
      .find(([it, paths]) => paths.some((path) => !running.paths.get(it)?.includes(path))) ?? [];
  return name && `a new file called ${name} has been found`;
}

/** Finds the files that a script names in each selected container. */
export class ScriptTargetFinder {
  readonly #plan: ScriptPlan;
  readonly #scope: Scope;
  readonly #access: TraceFiles;
  readonly #files: ScriptFiles;
  readonly #searches = new Map<number, Search>();
  /** The previous targets, kept to tell when a script may be about to start. */
  #lastTargets = "";

  constructor(plan: ScriptPlan, { scope, files }: { scope: Scope; files: TraceFiles }, found: ScriptFiles) {
    this.#plan = plan;
    this.#scope = scope;
    this.#access = files;
    this.#files = found;
  }

  async current(): Promise<ScriptTargets> {
    const workloads = this.#scope.workloads().filter(({ alive, origin }) => alive && origin);
    // A container that has no name yet may already have mapped a library, so its files are kept too.
    const living = new Set(this.#scope.workloads().flatMap(({ id, alive }) => (alive ? id : [])));
    this.#files.keepOnly(living);
    for (const id of this.#searches.keys()) if (!living.has(id)) this.#searches.delete(id);
    const targets: ScriptTargets = {
      workloads,
      verdicts: new Map(),
      paths: new Map(),
      lacks: new Map(),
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
      const mainPid = onlyPid ?? this.#searches.get(id)?.mainPid ?? this.#searches.get(0)?.mainPid ?? 1;
      targets.verdicts.set(id, isSelected ? mainPid : -1);
    }
    return targets;
  }

  /** The script's library names that a file of this name answers to. */
  namesOf(fileName: string): string[] {
    return libraryNames(this.#plan).filter((name) =>
      filesOfLibrary(withArguments(name, this.#plan)).files.some((pattern) => matchesName(pattern, fileName)),
    );
  }

  /** Adds the script's libraries that a process maps. Gives the names of their files. */
  async addMapped(workload: Workload, pid: number, seen = new Set<string>()): Promise<string[]> {
    const [access, added] = [this.#access.of(workload), [] as string[]];
    for (const file of await mappedFiles(pid, access)) {
      for (const name of seen.has(file.key) ? [] : this.namesOf(basename(file.path))) {
        const handle = await openMappedFile(file, access);
        if (!handle) continue;
        await this.#files.add(workload.id, name, handle, access);
        seen.add(file.key);
        added.push(basename(file.path));
      }
    }
    return added;
  }

  /** Has the next search read all of the workload's processes again. */
  scanAgain({ id }: Workload): void {
    const search = this.#searches.get(id);
    if (search) search.isScanned = false;
  }

  /**
   * Finds the script's files in one workload. Returns false if its files cannot be read for now; the trace
   * reports that, and the next search tries again.
   */
  async #findFiles(workload: Workload): Promise<boolean> {
    const search = this.#searches.get(workload.id) ?? { isScanned: false };
    this.#searches.set(workload.id, search);
    const absent = (): string[] => this.#plan.files.filter((name) => !this.#files.has(workload.id, name));
    if (search.isScanned && absent().length === 0) return true;
    search.error = undefined;
    const [pids, access] = [workload.processes(), this.#access.of(workload)];
    try {
      const rootPid = await this.#rootProcess(pids, access);
      if (!rootPid) return true;
      search.mainPid ??= rootPid;
      const [unscanned, seen] = [search.isScanned ? [] : pids, new Set<string>()];
      search.isScanned = true;
      if (libraryNames(this.#plan).length > 0)
        for (const pid of unscanned) await this.addMapped(workload, pid, seen);
      for (const name of absent()) {
        const handle = await openUnmappedFile(withArguments(name, this.#plan), rootPid, access);
        if (handle) await this.#files.add(workload.id, name, handle, access);
      }
      return true;
    } catch (error) {
      search.isScanned = false;
      if (hasCode(error, "unavailable")) return false;
      search.error = messageOf(error);
      return true;
    }
  }

  async #rootProcess(pids: number[], access: FileAccess): Promise<number | undefined> {
    // A local command that has not started yet will have our root, so look for its files there.
    const { onlyPid, isOwnCommand } = this.#scope;
    return onlyPid ?? (await mainProcess(pids, access)) ?? (isOwnCommand ? process.pid : undefined);
  }

  /**
   * Forgets the files that do not answer a read. bpftrace opens the files itself, with no deadline, so it
   * must be started only on files that have just answered.
   */
  async #dropSilentFiles(workloads: Workload[], areSearched: boolean[]): Promise<void> {
    const targets = (): string => workloads.map(({ id }) => `${id}:${this.#files.summaryOf(id)}`).join();
    if (targets() === this.#lastTargets) return;
    const check = async (workload: Workload, index: number): Promise<void> => {
      const errors = await this.#files.dropSilent(workload.id, this.#access.of(workload));
      if (errors.length > 0) this.scanAgain(workload);
      if (errors.some((error) => hasCode(error, "unavailable"))) areSearched[index] = false;
    };
    await Promise.all(workloads.map(check));
    this.#lastTargets = targets();
  }

  #addFiles(targets: ScriptTargets, workloadId: number, isSearched: boolean): void {
    const lacks: Lack[] = [];
    targets.lacks.set(workloadId, lacks);
    const cause = this.#searches.get(workloadId)?.error;
    for (const name of this.#plan.files) {
      const { accepted, refusals, hasTooMany } = this.#files.of(workloadId, name);
      for (const { path, points } of accepted) {
        targets.paths.set(name, [...new Set([...(targets.paths.get(name) ?? []), path])]);
        targets.points.set(points, path);
      }
      const messages = [...new Set(refusals)];
      if (hasTooMany)
        messages.push(
          `only ${MAX_FILES_OF_NAME} of its files called ${name} are probed; name one by its path`,
        );
      if (cause && accepted.length + messages.length === 0)
        messages.push(`cannot look for ${name}: ${cause}`);
      lacks.push(...messages.map((message): Lack => ({ kind: "refused", name, message })));
      if (isSearched && !cause && !this.#files.has(workloadId, name)) lacks.push({ kind: "absent", name });
    }
  }
}
