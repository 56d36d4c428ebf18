import { basename } from "node:path";
import { hasCode, TraceError } from "../../../base/error.ts";
import { Serial } from "../../../base/serial.ts";
import type { Shared } from "../../../base/shared.ts";
import { Signal } from "../../../base/signal.ts";
import type { Target } from "../../../catalogue/manifest.ts";
import { type MappedFile, mappedFiles, openMappedFile } from "../../files/process-files.ts";
import type { SelfInspector } from "../../linux/bpf/self-inspector.ts";
import { isRunning } from "../../linux/process/threads.ts";
import { isPathPattern, matchesName } from "../../runtimes/file-patterns.ts";
import type { ContainerNotice, NoticeSource } from "../../trace/container-notices.ts";
import { listenWhileRunning, type TraceContext } from "../../trace/context.ts";
import type { Scope, Workload } from "../../trace/scope.ts";
import type { TraceFiles } from "../../trace/trace-files.ts";
import { candidatesFor, type FileSearch } from "./file-search.ts";
import type { Mapping, MappingWatch } from "./mapping-watch.ts";
import type { PlacementTools } from "./placement-tools.ts";
import { failure, type ProbedFile, resultFor } from "./probe-result.ts";
import { ProbedFiles } from "./probed-files.ts";
import { isRuntimeStage } from "./runtime-stage.ts";
import {
  fileUsersAmong,
  forgetExamined,
  hasMatch,
  hasPerProcessFile,
  matchesOf,
  mayHaveUnprobedProcess,
  type Progress,
  recordMatch,
  reportEnded,
  startProgress,
} from "./search-progress.ts";
import { describeMatches, type TargetMatch } from "./target-notices.ts";

const SWEEP_INTERVAL_MS = 5000;
/** Once a container has a problem with its files, a trace that is starting waits only this long for the rest. */
const START_GRACE_MS = 1000;
/** These two limits apply to each container separately. */
const MAX_QUEUED_MAPPINGS = 1000;
const MAX_REMEMBERED_FILES = 4096;

/** Finds a gadget's targets among the files that selected processes map, now and later, and probes them. */
export class TargetFinder implements NoticeSource {
  readonly changed = new Signal();
  readonly #failed = new Signal<[error: unknown]>();
  readonly #targets: readonly Target[];
  readonly #observe: FileSearch["observe"];
  readonly #scope: Scope;
  readonly #containerFiles: TraceFiles;
  readonly #files: ProbedFiles;
  readonly #context: TraceContext;
  readonly #watch: Shared<MappingWatch>;
  /** Holds the subscription to the watch. */
  readonly #watching = new AsyncDisposableStack();
  readonly #sweeps = new Serial();
  readonly #tasks = new Set<Promise<void>>();
  readonly #progress = new Map<number, Progress>();
  #sweeper: NodeJS.Timeout | undefined;
  #running = false;
  #isStarting = true;

  constructor(
    search: FileSearch,
    tools: PlacementTools,
    context: TraceContext,
    { inspector, mappingWatch }: { inspector: SelfInspector; mappingWatch: Shared<MappingWatch> },
  ) {
    this.#targets = search.targets;
    this.#observe = search.observe;
    this.#context = context;
    this.#scope = context.scope;
    this.#containerFiles = context.files;
    this.#watch = mappingWatch;
    this.#files = new ProbedFiles(search.planner, tools, fileUsersAmong(this.#progress), inspector);
    this.#files.changed.listen((file) => this.#rescanUsers(file));
    this.#failed.listen((error) => context.onFailure(error));
    listenWhileRunning(context, context.scope.changed, () => this.#followScope());
    context.files.recovered.listen((id) => {
      const progress = this.#progress.get(id);
      if (progress?.isPostponed) this.#queueScan(progress);
    });
  }

  /** Resolves once the running processes' files are probed. It does not wait for containers with problems. */
  async start(): Promise<void> {
    this.#running = true;
    this.#context.resources.defer(() => this.#stop());
    const watch = await this.#watch.use(this.#watching);
    this.#watching.use(
      watch.subscribe(this.#context, {
        onMapping: (mapping) => this.#onMapping(mapping),
        onMissed: (workload) => this.#queueScan(this.#progressOf(workload)),
      }),
    );
    this.#sweeper = setInterval(() => this.#sweep(), SWEEP_INTERVAL_MS);
    this.#followScope();
    const enough = Promise.withResolvers<void>();
    let grace: NodeJS.Timeout | undefined;
    const stopListening = this.#containerFiles.changed.listen(
      () => (grace ??= setTimeout(enough.resolve, START_GRACE_MS)),
    );
    const stopWatching = this.#failed.listen(enough.reject);
    await Promise.race([enough.promise, Promise.all(this.#tasks)]).finally(() => {
      this.#isStarting = false;
      stopListening();
      stopWatching();
      clearTimeout(grace);
    });
  }

  async #stop(): Promise<void> {
    this.#running = false;
    clearInterval(this.#sweeper);
    this.#files.interrupt();
    await this.#watching.disposeAsync();
    await Promise.all(this.#tasks);
    await this.#files.removeAll();
  }

  noticesOn(workload: Workload): ContainerNotice[] | undefined {
    if (this.#targets.length === 0) return [];
    const matches = this.matchesIn(workload);
    return matches && describeMatches(this.#targets, matches, workload.alive);
  }

  /** Gives undefined until the workload has been looked at, or has a problem that delays that. */
  matchesIn(workload: Workload): TargetMatch[] | undefined {
    const progress = this.#progress.get(workload.id);
    return progress && matchesOf(progress, this.#targets);
  }

  #followScope(): void {
    if (!this.#sweeper) return;
    const workloads = new Map(this.#scope.workloads().map((workload) => [workload.id, workload]));
    for (const [id, progress] of this.#progress) {
      if (workloads.get(id)?.alive) continue;
      const left = [...progress.files.keys()].filter((file) => file.users.delete(id));
      if (left.length > 0 && this.#running) this.#enqueue(this.#sweeps, () => this.#files.reviewProcesses());
      for (const mapping of progress.mappings.splice(0)) mapping.forget();
      if (!workloads.has(id)) this.#progress.delete(id);
    }
    for (const workload of workloads.values()) {
      if (workload.alive) this.#progressOf(workload);
    }
  }

  #sweep(): void {
    this.#enqueue(this.#sweeps, async () => {
      await this.#files.removeUnused();
      await this.#files.reviewProcesses();
    });
    // If a file system came back before its stalled scan had ended, `recovered` came too early to queue a scan.
    for (const progress of this.#progress.values())
      if (progress.isPostponed ? !progress.access.isStalled : mayHaveUnprobedProcess(progress))
        this.#queueScan(progress);
  }

  /** Which processes and mappings matter depends on where a file's probes are. */
  #rescanUsers(file: ProbedFile): void {
    for (const progress of this.#progress.values()) {
      if (!this.#running || !file.users.has(progress.workload.id)) continue;
      this.#enqueue(progress.work, async () => {
        forgetExamined(progress);
        this.#queueScan(progress);
      });
    }
    this.changed.emit();
  }

  #enqueue(work: Serial, task: () => Promise<void>): void {
    const running: Promise<void> = work
      .run(task)
      .catch((error: unknown) => this.#failed.emit(error))
      .finally(() => this.#tasks.delete(running));
    this.#tasks.add(running);
  }

  #progressOf(workload: Workload): Progress {
    const known = this.#progress.get(workload.id);
    if (known) return known;
    const progress = startProgress(workload, this.#containerFiles.of(workload));
    this.#progress.set(workload.id, progress);
    this.#queueScan(progress);
    return progress;
  }

  #queueScan(progress: Progress): void {
    if (progress.isScanQueued || !this.#running) return;
    progress.isScanQueued = true;
    this.#enqueue(progress.work, async () => {
      progress.isScanQueued = false;
      let isComplete = true;
      progress.scannedPids = new Set(progress.workload.processes());
      for (const pid of progress.scannedPids) {
        isComplete &&= await this.#attempt(progress, async () => {
          await this.#scanProcess(progress, pid);
          if (this.#follows(progress)) await this.#observe?.onProcess(progress.workload, pid);
        });
      }
      progress.isPostponed = !isComplete;
      progress.scanned ||= isComplete;
      this.changed.emit();
    });
  }

  #onMapping(mapping: Mapping): void {
    const named = this.#targets.filter(({ files }) =>
      files.some((pattern) => matchesName(pattern, mapping.fileName)),
    );
    // The name alone cannot rule a mapping out: an exec also maps the loader, and a target's path may be a link
    // to a file of any name.
    const mayMatch =
      named.length > 0 ||
      this.#targets.some(
        ({ files, anyLibrary }) => anyLibrary || mapping.byExec || files.some(isPathPattern),
      );
    const workload = this.#scope.workloadOf(mapping.cgroupId);
    const isFollowed = this.#running && typeof workload === "object";
    const observe = isFollowed ? this.#observe?.onMapping(workload, mapping) : undefined;
    if (!isFollowed || !(mayMatch || observe)) {
      // An observer wants to hear of every process, not only of the first to map a file.
      mapping.finish(!mayMatch && !this.#observe);
      return;
    }
    const progress = this.#progressOf(workload);
    if (progress.queuedMappings >= MAX_QUEUED_MAPPINGS && !mapping.paused) {
      this.#queueScan(progress);
      return;
    }
    progress.queuedMappings++;
    this.#enqueue(progress.work, async () => {
      let examined = false;
      try {
        await this.#attempt(progress, async () => {
          if (this.#follows(progress)) await observe?.();
          examined = mayMatch && (await this.#examineMapping(progress, mapping, named));
        });
        examined &&=
          !this.#observe && !progress.perProcessNames.has(mapping.fileName) && this.#follows(progress);
        if (mapping.byExec && hasPerProcessFile(progress)) examined = false;
        if (examined && progress.mappings.push(mapping) > MAX_REMEMBERED_FILES)
          progress.mappings.shift()?.forget();
      } finally {
        progress.queuedMappings--;
        mapping.finish(examined);
      }
    });
  }

  /** Returns whether the reported file has been dealt with. `named` are the targets that its name fits. */
  async #examineMapping(progress: Progress, mapping: Mapping, named: Target[]): Promise<boolean> {
    const { pid, fileName } = mapping;
    const isDealtWith = (await this.#scanProcess(progress, pid, fileName)).get(fileName);
    if (isDealtWith) return true;
    const unmatched = this.#targets.filter((target) => !hasMatch(progress, target));
    // The process has been too quick for us. Its file is probed all the same, or none that is as quick ever would be.
    const isGone = isDealtWith === undefined && this.#follows(progress);
    if (isGone) await reportEnded(progress, mapping);
    const file = isGone ? await this.#containerFiles.findByPath(progress.workload, mapping) : undefined;
    const isExamined = file && (await this.#examine(progress, pid, file));
    for (const target of unmatched.filter((it) => named.includes(it) || hasMatch(progress, it)))
      this.#record(progress, `${target.name}:missed`, { target, path: fileName, result: undefined });
    // The loader may be a target too, as musl's is, and only a process that lives longer can lead us to it.
    const { loader } = mapping;
    return (
      Boolean(isExamined) &&
      (!loader || progress.examined.values().some((key) => key.endsWith(`:${loader.inode}`)))
    );
  }

  #record(progress: Progress, key: string, match: TargetMatch): void {
    recordMatch(progress, key, match);
    this.changed.emit();
  }

  /** Does some work on a container's files. Returns false if it must wait for the container's file system. */
  async #attempt(progress: Progress, work: () => Promise<void>): Promise<boolean> {
    try {
      await work();
    } catch (error) {
      if (hasCode(error, "unavailable")) {
        if (!this.#running) return true;
        // The scan that follows must not pass over a file that may have been rewritten.
        progress.examined.clear();
        progress.isPostponed = true;
        this.changed.emit();
        return false;
      }
      const unreadable = { path: "its processes", result: failure(error) };
      for (const target of this.#targets)
        this.#record(progress, `${target.name}:unreadable`, { target, ...unreadable });
    }
    return true;
  }

  /**
   * Examines the files that a process maps, and says for each name whether the file has been dealt with. The file
   * named `fresh` has just been mapped and may have been rewritten, so it is examined even if it is known.
   */
  async #scanProcess(progress: Progress, pid: number, fresh?: string): Promise<Map<string, boolean>> {
    const names = new Map<string, boolean>();
    if (progress.examined.size > MAX_REMEMBERED_FILES) progress.examined.clear();
    const isWanted = this.#follows(progress) && this.#targets.length > 0;
    for (const file of isWanted ? await mappedFiles(pid, progress.access) : []) {
      const name = basename(file.path);
      const known = progress.examined.has(file.key) && name !== fresh;
      const isDealtWith = known || (await this.#examine(progress, pid, file));
      if (isDealtWith && !progress.perProcessNames.has(name)) progress.examined.add(file.key);
      // A process that has exited meanwhile is treated as one that had exited before.
      if (isDealtWith || isRunning(pid)) names.set(name, isDealtWith || names.get(name) === true);
    }
    return names;
  }

  #follows(progress: Progress): boolean {
    return this.#running && this.#progress.get(progress.workload.id) === progress;
  }

  /** Probes the file for each target that it may be. Returns false if the file went away first, or is not the container's. */
  async #examine(progress: Progress, pid: number, file: MappedFile): Promise<boolean> {
    const { access, workload } = progress;
    const wantsExecutable = file.isExecutable && this.#targets.some(({ anyExecutable }) => anyExecutable);
    if (wantsExecutable && (await isRuntimeStage(pid, file, workload, access))) return false;
    const candidates = await candidatesFor(this.#targets, pid, file, access);
    if (!this.#follows(progress)) throw new TraceError("unavailable", "it is no longer traced");
    if (candidates.length === 0) return true;
    const opened = await openMappedFile(file, access);
    if (!opened) return false;
    const fileName = basename(file.path);
    const outcomes = await this.#files.probe(candidates, opened, { fileName, isAtStart: this.#isStarting });
    let isDealtWith = true;
    for (const [target, probed] of outcomes) {
      // The workload may have gone while we attached.
      if (this.#scope.workloads().some(({ id, alive }) => id === workload.id && alive))
        probed.users.add(workload.id);
      progress.files.set(probed, (progress.files.get(probed) ?? new Set<string>()).add(file.key));
      const result = await resultFor(probed, pid, access, !this.#isStarting);
      if (probed.placement?.followsProcesses) progress.perProcessNames.add(fileName);
      // One process may be refused while others of the same file are traced.
      const key = `${target.name}:${file.key}${result === probed.result ? "" : ":refused"}`;
      if (result) recordMatch(progress, key, { target, path: file.path, fileKey: file.key, result });
      else isDealtWith = false;
    }
    if (outcomes.size > 0) this.changed.emit();
    return isDealtWith;
  }
}
