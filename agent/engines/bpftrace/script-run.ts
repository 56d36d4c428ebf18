import { TraceError } from "../../../base/error.ts";
import { sleep } from "../../../base/timing.ts";
import type { Params } from "../../../catalogue/params.ts";
import type { ScriptPlan } from "../../../catalogue/script-plan.ts";
import { isIterator, type Rewriting, rewrite } from "../../../probes/bpftrace/rewrite.ts";
import { pointingAt } from "../../../probes/source-error.ts";
import type { CpuMeter } from "../../linux/cpu-meter.ts";
import { type Bpftrace, Child } from "./child.ts";
import { failureOf, type Script, warningsIn } from "./diagnostics.ts";
import { ExitProbes } from "./exit-probes.ts";
import { parseMessage } from "./messages.ts";
import { type OutputSinks, RunOutput } from "./run-output.ts";
import type { ScriptTargets } from "./script-targets.ts";
import { type SymbolFolder, symbolFolder } from "./symbol-folder.ts";
import { type Selector, taskScope, VERDICT, visibleId } from "./task-scope.ts";

const START_LIMIT_MS = 300_000;

export interface RunSettings extends Omit<OutputSinks, "restoreNames"> {
  bpftrace: Bpftrace;
  plan: ScriptPlan;
  params: Params;
  meter: CpuMeter;
  selector: Omit<Selector, "verdicts">;
  /** Called when `lines` may have new records. */
  onOutput(): void;
  warn(message: string): void;
}

export function nameRestorer({ paths }: ScriptTargets): (text: string) => string {
  const names = new Map([...paths].flatMap(([name, own]) => own.map((path) => [path, name])));
  return (text) => text.replace(/\/proc\/\d+\/fd\/\d+/g, (path) => names.get(path) ?? path);
}

function rewritingFor(
  { bpftrace, plan: { outline, usesContainerPid }, selector: base }: RunSettings,
  targets: ScriptTargets,
  output: RunOutput,
  exits: ExitProbes,
): Rewriting {
  const selector = { ...base, verdicts: targets.verdicts };
  return {
    scopeOf: (kind) => taskScope(selector, output.prefix, kind),
    pathsOf: (file) => targets.paths.get(file) ?? [],
    substitutesFor: (point) =>
      exits.substitutesFor(point, {
        processId: visibleId(selector, "pid"),
        countLost: output.additions().count,
      }),
    replace(word, inTask) {
      if (word === "$container_pid")
        return inTask ? `((uint64)${VERDICT})` : String(targets.verdicts.values().find((pid) => pid > 0));
      // On a nested node, as in kind, bpftrace's pid and $container_pid would otherwise come from different
      // PID namespaces.
      return usesContainerPid && selector.pidLevel > 0 && (word === "pid" || word === "tid")
        ? visibleId(selector, word)
        : undefined;
    },
    needsArrow: /^0\.(?:\d|1[0-8])\./.test(bpftrace.version),
    additions: isIterator(outline) ? undefined : output.additions(),
  };
}

/**
 * One run of a script: it rewrites the script for a fixed set of targets, starts bpftrace and reads its
 * output.
 */
export class ScriptRun {
  readonly targets: ScriptTargets;
  /**
   * Resolves when bpftrace has exited. It gives the failure, unless the script exited by itself or we stopped
   * it.
   */
  readonly ended: Promise<TraceError | undefined>;
  readonly #settings: RunSettings;
  readonly #output: RunOutput;
  readonly #child: Child;
  readonly #symbols: SymbolFolder | undefined;
  readonly #script: Script;
  readonly #restoreNames: (text: string) => string;

  constructor(settings: RunSettings, targets: ScriptTargets) {
    const { bpftrace, plan, params } = settings;
    const { text: source } = plan.outline;
    this.targets = targets;
    this.#settings = settings;
    const [exits, restorePaths] = [new ExitProbes(targets.points), nameRestorer(targets)];
    this.#restoreNames = (text) => restorePaths(exits.restoreNames(text));
    this.#output = new RunOutput({ ...settings, restoreNames: this.#restoreNames });
    const rewritten = pointingAt("bpftrace", source, () =>
      rewrite(plan.outline, rewritingFor(settings, targets, this.#output, exits)),
    );
    this.#script = { outline: plan.outline, rewritten };
    this.#symbols = exits.symbols.size > 0 ? symbolFolder(exits.symbols) : undefined;
    // Have bpftrace open its output as a file. A signal during a write to its standard output would end all
    // further output there.
    const args = [
      "-o",
      "/proc/self/fd/1",
      "-f",
      "json",
      ...(params.unsafe ? ["--unsafe"] : []),
      "-",
      "--",
      ...plan.args,
    ];
    this.#child = new Child(
      bpftrace,
      { args, input: rewritten.text, params, readsFiles: plan.readsFiles, symbolFolder: this.#symbols?.path },
      (lines) => {
        settings.meter.spend(() => this.#read(lines));
        settings.onOutput();
      },
    );
    this.ended = this.#child.exited.then((exit) => this.#conclude(exit));
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** Resolves once every probe is attached, or the script has exited. */
  async started(abort: AbortSignal): Promise<void> {
    using _ = this.#symbols;
    const timer = new AbortController();
    const tooLate = sleep(START_LIMIT_MS, AbortSignal.any([abort, timer.signal])).then(() => "late" as const);
    const start = await Promise.race([this.#output.started.promise, this.ended, tooLate]).finally(() =>
      timer.abort(),
    );
    if (start === "late") {
      await this.#child.kill();
      if (!abort.aborted)
        throw new TraceError("failed", `bpftrace did not start within ${START_LIMIT_MS / 60_000} minutes`);
    } else if (start) throw start;
    for (const { warnings } of this.targets.points.keys())
      for (const warning of warnings) this.#settings.warn(warning);
    this.#reportWarnings();
  }

  async stop(ending: "restart" | "stop"): Promise<void> {
    await this.#child.catchUp();
    this.#output.ending = ending;
    await this.#child.stop(() => this.#output.hasReachedEnd);
    await this.ended;
  }

  #read(lines: string[]): void {
    for (const line of lines) {
      try {
        this.#output.read(parseMessage(line));
      } catch {
        this.#settings.countLost(1);
        this.#settings.warn(
          "some of bpftrace's output is not valid JSON or exceeds 16 MiB, and is counted as lost",
        );
      }
    }
  }

  #reportWarnings(): void {
    for (const warning of warningsIn(this.#restoreNames(this.#child.stderr), this.#script))
      this.#settings.warn(warning);
  }

  #conclude(exit: number | string): TraceError | undefined {
    this.#output.finish();
    this.#settings.onOutput();
    // exit(1) in a script is still an orderly end.
    if (exit === 0 || (typeof exit === "number" && this.#output.hasReachedEnd)) {
      this.#reportWarnings();
      return undefined;
    }
    const failure = failureOf(this.#restoreNames(this.#child.stderr), this.#script, exit);
    if (!this.#child.isStopping) return failure;
    this.#settings.warn(`its last maps may be missing: ${failure.message}`);
    return undefined;
  }
}
