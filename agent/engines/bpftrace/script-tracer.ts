import { TraceError } from "../../../base/error.ts";
import { Serial } from "../../../base/serial.ts";
import { Signal } from "../../../base/signal.ts";
import { scriptPolicy } from "../../../catalogue/script-plan.ts";
import type { PlanFor } from "../../../catalogue/trace-plan.ts";
import { mapUsesOf } from "../../../probes/bpftrace/map-uses.ts";
import { fileOf } from "../../../probes/bpftrace/outline.ts";
import { frameRecords } from "../../../stream/batch.ts";
import { notice } from "../../../stream/records.ts";
import { type EventSchema, HEADER } from "../../../stream/schema.ts";
import type { MappingListener } from "../../attach/uprobes/mapping-watch.ts";
import type { SelfInspector } from "../../linux/bpf/self-inspector.ts";
import { freeze } from "../../linux/cgroups/freezer.ts";
import { returnPolicy } from "../../sites/kernel-trials.ts";
import { type ContainerNotice, type NoticeSource } from "../../trace/container-notices.ts";
import type { TraceContext } from "../../trace/context.ts";
import { EventRouter } from "../../trace/event-router.ts";
import type { Scope, Workload } from "../../trace/scope.ts";
import type { TraceLog } from "../../trace/trace-log.ts";
import type { Bpftrace } from "./child.ts";
import { LibraryWatch } from "./library-watch.ts";
import { LineAssembler } from "./line-assembler.ts";
import { listProbes } from "./list-probes.ts";
import { MapKeeper } from "./map-keeper.ts";
import { ScriptFiles } from "./script-files.ts";
import { describeScript } from "./script-notices.ts";
import { type RunSettings, ScriptRun } from "./script-run.ts";
import { libraryNames, reasonToRestart, ScriptTargetFinder, type ScriptTargets } from "./script-targets.ts";

/**
 * How often to look for changed targets. Checking at intervals also merges the pods of one rollout into few
 * restarts.
 */
const CHECK_INTERVAL_MS = 1000;
const LINE_PATIENCE_MS = 200;
/** A start that fails on C constants is repeated. Clashes with headers show first, and failed macros next. */
const MAX_STARTS = 3;
const MAX_WARNINGS = 50;

const SCHEMA: EventSchema = {
  gadget: "bpftrace",
  engine: "bpftrace",
  arch: process.arch,
  size: HEADER.size + 8,
  fields: [
    { name: "message", offset: HEADER.size, encoding: { type: "string" }, width: 24, essential: true },
  ],
};

let scriptsRunning = 0;

/** Lines from BEGIN, END and interval have no cgroup, and belong to the node. */
function withNode(scope: Scope, { node }: TraceLog): Pick<Scope, "workloadOf"> {
  const workload: Workload = {
    id: 0,
    origin: node ? { host: { node } } : {},
    alive: true,
    processes: () => [],
  };
  return { workloadOf: (cgroupId, final) => (cgroupId === 0 ? workload : scope.workloadOf(cgroupId, final)) };
}

/** Keeps a bpftrace script running for the selected containers, and restarts it when they change. */
export class ScriptTracer implements NoticeSource {
  readonly changed = new Signal();
  readonly failed = new Signal<[error: unknown]>();
  /** Emitted when the script has exited by itself. */
  readonly finished = new Signal();
  readonly router: EventRouter;
  /** Set if the script names a library, and so must hear of the files that its containers map. */
  readonly libraryWatch: MappingListener | undefined;
  readonly #settings: RunSettings;
  readonly #log: TraceLog;
  readonly #isOwnCommand: boolean;
  /** The library names to wait for. A listing shows only what is there now. */
  readonly #awaitable: string[];
  readonly #files: ScriptFiles;
  readonly #finder: ScriptTargetFinder;
  readonly #steps = new Serial();
  readonly #stopping = new AbortController();
  readonly #warned = new Set<string>();
  #state: { kind: "idle" | "over" } | { kind: "running"; run: ScriptRun } = { kind: "idle" };
  #notices = new Map<number, ContainerNotice[]>();

  constructor(
    { params, unsafe, script: plan }: PlanFor<"bpftrace">,
    { scope, log, meter, files }: TraceContext,
    bpftrace: Bpftrace,
    inspector: SelfInspector,
  ) {
    if (scope.isOwnCommand && (plan.usesContainerPid || plan.files.includes("/proc/$container_pid/exe")))
      throw new TraceError(
        "invalid",
        "a command has no $container_pid before it starts; start it first, and give --pid",
      );
    this.#log = log;
    this.#isOwnCommand = scope.isOwnCommand;
    this.#awaitable = params.list ? [] : libraryNames(plan);
    this.#files = new ScriptFiles(plan, inspector, returnPolicy(unsafe));
    this.#finder = new ScriptTargetFinder(plan, { scope, files }, this.#files);
    if (this.#awaitable.length > 0)
      this.libraryWatch = new LibraryWatch(scope, this.#finder, {
        catchUp: () =>
          this.#steps.run(() => this.#converge()).catch((error: unknown) => this.failed.emit(error)),
        warn: (message) => this.#warn(message),
      });
    this.router = new EventRouter(SCHEMA, withNode(scope, log), log, meter);
    meter.childPid = () => (this.#state.kind === "running" ? this.#state.run.pid : undefined);
    const lines = new LineAssembler();
    this.#settings = {
      bpftrace,
      plan,
      params,
      lines,
      meter,
      constants: new Set(),
      maps: new MapKeeper(mapUsesOf(plan.outline), log),
      selector: {
        offsets: inspector.kernelOffsets(),
        cgroupVersion: scope.hierarchy.version,
        pidLevel: inspector.pidLevel(),
        byProcess: scope.onlyPid !== undefined,
        minExecs: scope.isOwnCommand ? inspector.execCount() + 2 : 0,
      },
      countLost: (count) => this.router.countLost(count, "kernel"),
      warn: (message) => this.#warn(message),
      onOutput: () => {
        const records = lines.takeRecords();
        if (records.length === 0) return;
        scope.refresh();
        this.router.route(frameRecords(records), true);
      },
    };
  }

  noticesOn({ id, alive }: Workload): ContainerNotice[] | undefined {
    return alive ? this.#notices.get(id) : [];
  }

  async start(resources: AsyncDisposableStack): Promise<void> {
    let isChecking = false;
    const check = setInterval(() => {
      if (isChecking) return;
      isChecking = true;
      this.#steps
        .run(() => this.#converge())
        .then(
          () => (isChecking = false),
          (error: unknown) => this.failed.emit(error),
        );
    }, CHECK_INTERVAL_MS);
    const patience = setInterval(() => {
      if (this.#state.kind === "running") this.#state.run.report();
      this.#settings.lines.endStale(false);
      this.#settings.onOutput();
    }, LINE_PATIENCE_MS);
    resources.defer(() => {
      clearInterval(check);
      clearInterval(patience);
      this.#stopping.abort();
      return this.#steps.run(() => this.#end());
    });
    await this.#steps.run(() => this.#converge());
  }

  async #end(): Promise<void> {
    await this.#stopRun("stop");
    this.#state = { kind: "over" };
    this.#settings.maps.finish();
    this.#files.close();
  }

  async #stopRun(ending: "restart" | "stop"): Promise<void> {
    const state = this.#state;
    if (state.kind !== "running") return;
    this.#state = { kind: "idle" };
    await state.run.stop(ending);
  }

  /** Whether the script has enough of its files to start. Probes in a library that may yet load can wait. */
  #canRun({ workloads, paths, lacks }: ScriptTargets): boolean {
    const { files, outline } = this.#settings.plan;
    const absent = files.filter((name) => !paths.has(name));
    if (workloads.length === 0 || absent.length === 0) return workloads.length > 0;
    const isAwaited = (name: string): boolean =>
      this.#awaitable.includes(name) &&
      lacks.values().every((some) => some.every((lack) => lack.name !== name || lack.kind === "absent"));
    const hasWork = outline.probes
      .flatMap(({ points }) => points)
      .some(
        (point) => !/^(?:begin|end)$/.test(point.provider) && !absent.includes(fileOf(point)?.text ?? ""),
      );
    return hasWork && absent.every(isAwaited);
  }

  async #converge(): Promise<void> {
    if (this.#state.kind === "over") return;
    const targets = await this.#finder.current();
    const { plan, params, bpftrace } = this.#settings;
    const canRun = this.#canRun(targets);
    const reason = this.#state.kind === "running" && reasonToRestart(this.#state.run.targets, targets);
    // Our own command stands still during a restart, so that none of its events is missed.
    const commandCgroup = reason && this.#isOwnCommand && targets.workloads[0]?.cgroupPath;
    using _ = commandCgroup ? freeze(commandCgroup) : undefined;
    if (reason) {
      const gap = commandCgroup
        ? "the command waits meanwhile"
        : "events during that moment are not recorded";
      const message = `${reason}, so the script restarts; its counts, sums and histograms are kept, and ${gap}`;
      if (canRun) this.#log.appendNotice(notice(SCHEMA.gadget, this.#log.origin, "Restarted", message));
      await this.#stopRun("restart");
      if (!canRun) this.#settings.maps.endInterval();
    }
    if (this.#state.kind === "idle") {
      this.#files.closeUnused();
      if (canRun && params.list)
        await listProbes(bpftrace, { plan, targets }, this.#log).then(() => this.#finish());
      else if (canRun) await this.#startRun(targets);
    }
    this.#describe(targets, canRun);
  }

  async #startRun(targets: ScriptTargets, triesLeft = MAX_STARTS): Promise<void> {
    const { maxScripts } = scriptPolicy();
    if (scriptsRunning >= maxScripts)
      throw new TraceError(
        "failed",
        `this node runs ${maxScripts} scripts already, the chart's bpftrace.maxScripts; end one`,
      );
    const run = new ScriptRun(this.#settings, targets);
    scriptsRunning++;
    const ended = run.ended.finally(() => scriptsRunning--);
    try {
      await run.started(this.#stopping.signal);
    } catch (error) {
      const { constants } = this.#settings;
      const failed = run.failedConstants().filter((name) => !constants.has(name));
      if (failed.length === 0 || triesLeft === 1) throw error;
      for (const name of failed) constants.add(name);
      await ended;
      return this.#startRun(targets, triesLeft - 1);
    }
    this.#state = { kind: "running", run };
    void ended.then((failure) => {
      if (this.#state.kind !== "running" || this.#state.run !== run || this.#stopping.signal.aborted) return;
      if (failure) this.failed.emit(failure);
      else this.#finish();
    });
  }

  #finish(): void {
    this.#state = { kind: "over" };
    this.#settings.maps.finish();
    this.finished.emit();
  }

  #describe(targets: ScriptTargets, isRunning: boolean): void {
    const runningWith = isRunning ? this.#settings.bpftrace.version : undefined;
    const notices = describeScript(targets, { runningWith, awaitable: this.#awaitable });
    const hasChanged = JSON.stringify([...notices]) !== JSON.stringify([...this.#notices]);
    this.#notices = notices;
    if (hasChanged) this.changed.emit();
  }

  #warn(message: string): void {
    if (this.#warned.has(message) || this.#warned.size >= MAX_WARNINGS) return;
    this.#warned.add(message);
    const last =
      this.#warned.size === MAX_WARNINGS ? `; after these ${MAX_WARNINGS} warnings, no more are shown` : "";
    this.#log.appendNotice(notice(SCHEMA.gadget, this.#log.origin, "Warning", message + last));
  }
}
