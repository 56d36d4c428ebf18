import { basename } from "node:path";
import { Serial } from "../../base/serial.ts";
import { Signal } from "../../base/signal.ts";
import type { Target } from "../../catalogue/manifest.ts";
import type { BpfObject } from "../bpf/object.ts";
import type { OwnProcess } from "../bpf/own-process.ts";
import type { SelfInspector } from "../bpf/self-inspector.ts";
import type { Program } from "../trace/program.ts";
import type { Scope, Workload } from "../trace/scope.ts";
import { isNamed, isPathPattern, matchesName } from "./file-patterns.ts";
import { type Mapping, MappingWatch } from "./mapping-watch.ts";
import { failure, type Outcome, type ProbedFile, ProbedFiles } from "./probed-files.ts";
import { type MappedFile, mappedFiles, openMappedFile } from "./process-files.ts";

const SWEEP_INTERVAL_MS = 5000;
const MAX_QUEUED_MAPPINGS = 1000;
const MAX_REMEMBERED_FILES = 4096;
const MAX_FINDINGS = 32;

export interface Finding {
  target: Target;
  path: string;
  /** Undefined if the process went before we could look at the file. */
  outcome: Outcome | undefined;
}

interface Progress {
  scanned: boolean;
  examined: Set<string>;
  findings: Map<string, Finding>;
  files: Set<ProbedFile>;
  /** Probes go when a workload is deselected, so the kernel must report these again should it return. */
  mappings: Mapping[];
}

/** Finds a gadget's targets among the files that selected processes map, now and later, and probes them. */
export class TargetFinder {
  readonly changed = new Signal();
  readonly failed = new Signal<[error: unknown]>();
  readonly #targets: readonly Target[];
  readonly #observe: Program["observe"];
  readonly #scope: Scope;
  readonly #files: ProbedFiles;
  readonly #watch = new MappingWatch();
  readonly #work = new Serial();
  readonly #progress = new Map<number, Progress>();
  readonly #startWatch: () => Promise<void>;
  #sweeper: NodeJS.Timeout | undefined;
  #queuedMappings = 0;
  #rescanQueued = false;
  #running = false;

  constructor(program: Program, scope: Scope, gadget: BpfObject, own: OwnProcess, inspector: SelfInspector) {
    this.#targets = program.targets;
    this.#observe = program.observe;
    this.#scope = scope;
    this.#files = new ProbedFiles(program.attacher, inspector);
    this.#startWatch = () =>
      this.#watch.start(gadget, scope, own, {
        onMapping: (mapping) => this.#onMapping(mapping),
        onOverflow: () => this.#rescan(),
      });
  }

  /** Resolves once what already runs has been probed. */
  async start(): Promise<void> {
    this.#running = true;
    await this.#startWatch();
    this.#sweeper = setInterval(() => this.#enqueue(() => this.#files.removeUnused()), SWEEP_INTERVAL_MS);
    this.followScope();
    await this.#work.run(() => undefined);
  }

  async stop(): Promise<void> {
    this.#running = false;
    clearInterval(this.#sweeper);
    await this.#watch.stop();
    await this.#work.run(() => this.#files.removeAll());
  }

  /** Undefined until the workload has been looked at. */
  findings(workload: Workload): Finding[] | undefined {
    const progress = this.#progress.get(workload.id);
    return progress?.scanned ? [...progress.findings.values()] : undefined;
  }

  followScope(): void {
    if (!this.#sweeper) return;
    const workloads = new Map(this.#scope.workloads().map((workload) => [workload.id, workload]));
    for (const [id, progress] of this.#progress) {
      if (workloads.get(id)?.alive) continue;
      for (const file of progress.files) file.users.delete(id);
      for (const mapping of progress.mappings.splice(0)) mapping.forget();
      if (!workloads.has(id)) this.#progress.delete(id);
    }
    for (const workload of workloads.values()) {
      if (workload.alive) this.#progressOf(workload);
    }
  }

  #enqueue(task: () => Promise<void>): void {
    this.#work.run(task).catch((error: unknown) => this.failed.emit(error));
  }

  #progressOf(workload: Workload): Progress {
    const known = this.#progress.get(workload.id);
    if (known) return known;
    const progress: Progress = {
      scanned: false,
      examined: new Set(),
      findings: new Map(),
      files: new Set(),
      mappings: [],
    };
    this.#progress.set(workload.id, progress);
    this.#enqueue(() => this.#scanWorkload(workload, progress));
    return progress;
  }

  #rescan(): void {
    if (this.#rescanQueued) return;
    this.#rescanQueued = true;
    this.#enqueue(async () => {
      this.#rescanQueued = false;
      for (const workload of this.#scope.workloads())
        await this.#scanWorkload(workload, this.#progressOf(workload));
    });
  }

  #onMapping(mapping: Mapping): void {
    const named = this.#targets.filter(({ files }) =>
      files.some((pattern) => matchesName(pattern, mapping.fileName)),
    );
    // An exec also maps the loader, and a path may lead to a file of any name.
    const mayMatch =
      named.length > 0 ||
      mapping.byExec ||
      this.#observe !== undefined ||
      this.#targets.some(({ files }) => files.some(isPathPattern));
    const workload = this.#scope.workloadOf(mapping.cgroupId);
    if (!mayMatch || !this.#running || typeof workload !== "object") {
      mapping.finish(!mayMatch);
      return;
    }
    if (this.#queuedMappings >= MAX_QUEUED_MAPPINGS && !mapping.paused) {
      this.#rescan();
      return;
    }
    const progress = this.#progressOf(workload);
    this.#queuedMappings++;
    this.#enqueue(async () => {
      let examined = false;
      try {
        const names = await this.#scanProcess(workload.id, progress, mapping.pid, mapping.fileName);
        const found = names.includes(mapping.fileName);
        if (!found) this.#noteMissed(progress, named, mapping.fileName);
        // An observer wants to hear of every process, not only of the first to map a file.
        examined =
          (found || named.length === 0) && !this.#observe && this.#progress.get(workload.id) === progress;
        if (examined && progress.mappings.push(mapping) > MAX_REMEMBERED_FILES)
          progress.mappings.shift()?.forget();
      } finally {
        this.#queuedMappings--;
        mapping.finish(examined);
      }
    });
  }

  #noteMissed(progress: Progress, targets: Target[], fileName: string): void {
    for (const target of targets) {
      if ([...progress.findings.values()].some((finding) => finding.target === target)) continue;
      this.#record(progress, `${target.name}:missed`, { target, path: fileName, outcome: undefined });
    }
  }

  #record(progress: Progress, key: string, finding: Finding): void {
    if (progress.findings.size < MAX_FINDINGS) progress.findings.set(key, finding);
    this.changed.emit();
  }

  async #scanWorkload(workload: Workload, progress: Progress): Promise<void> {
    for (const pid of workload.processes()) await this.#scanProcess(workload.id, progress, pid);
    progress.scanned = true;
    this.changed.emit();
  }

  /** Returns the names of the files that have been dealt with. A file named `fresh` may have been rewritten. */
  async #scanProcess(workloadId: number, progress: Progress, pid: number, fresh?: string): Promise<string[]> {
    const names: string[] = [];
    if (progress.examined.size > MAX_REMEMBERED_FILES) progress.examined.clear();
    try {
      const files = this.#running ? await mappedFiles(pid) : [];
      if (fresh !== undefined) await this.#observe?.(pid, files);
      for (const file of files) {
        const known = progress.examined.has(file.key) && basename(file.path) !== fresh;
        if (!known && !(await this.#examine(workloadId, progress, pid, file))) continue;
        progress.examined.add(file.key);
        names.push(basename(file.path));
      }
    } catch (error) {
      for (const target of this.#targets) {
        this.#record(progress, `${target.name}:unreadable`, {
          target,
          path: "its processes",
          outcome: failure(error),
        });
      }
    }
    return names;
  }

  /** Returns false if the file went away first. */
  async #examine(workloadId: number, progress: Progress, pid: number, file: MappedFile): Promise<boolean> {
    for (const target of this.#targets) {
      const byName = await isNamed(target, pid, file);
      if (!byName && !(target.anyExecutable && file.isExecutable)) continue;
      const handle = await openMappedFile(file);
      if (!handle) return false;
      const probed = await this.#files.probe(target, handle, byName);
      if (!probed) continue;
      // The workload may have gone while we attached.
      if (this.#scope.workloads().some(({ id, alive }) => id === workloadId && alive))
        probed.users.add(workloadId);
      progress.files.add(probed);
      this.#record(progress, `${target.name}:${file.key}`, {
        target,
        path: file.path,
        outcome: probed.outcome,
      });
    }
    return true;
  }
}
