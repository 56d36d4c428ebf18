import { TraceError } from "../../../base/error.ts";
import { sleep } from "../../../base/timing.ts";
import type { Params } from "../../../catalogue/params.ts";
import type { ScriptPlan } from "../../../catalogue/script-plan.ts";
import { COPY_SUFFIX } from "../../../probes/bpftrace/code-writer.ts";
import { printsMapsAtExit } from "../../../probes/bpftrace/map-uses.ts";
import { rewrite } from "../../../probes/bpftrace/rewrite.ts";
import { pointingAt } from "../../../probes/source-error.ts";
import type { CpuMeter } from "../../linux/cpu-meter.ts";
import { AddedSymbols } from "./added-symbols.ts";
import { type Bpftrace, Child, isAtLeast } from "./child.ts";
import { Diagnostics } from "./diagnostics.ts";
import { argumentsFor, environmentFor } from "./launch-settings.ts";
import { JsonReader, type Message, type MessageReader } from "./messages.ts";
import { type OutputSinks, RunOutput } from "./run-output.ts";
import { CURRENT_FROM, rewritingFor } from "./script-rewriting.ts";
import type { ScriptTargets } from "./script-targets.ts";
import { type SymbolFolder, symbolFolder } from "./symbol-folder.ts";
import type { Selector } from "./task-scope.ts";
import { TextReader } from "./text-output.ts";

const START_LIMIT_MS = 300_000;
/** The first release that reports, unasked, an update that a map has no room for. */
const REPORTS_FULL_MAPS_FROM = 23;

export interface RunSettings extends Omit<OutputSinks, "restoreNames"> {
  bpftrace: Bpftrace;
  plan: ScriptPlan;
  params: Params;
  meter: CpuMeter;
  selector: Omit<Selector, "verdicts">;
  /** The C constants that earlier starts have shown bpftrace to need help with. */
  constants: Set<string>;
  /** Called when `lines` may have new records. */
  onOutput(): void;
}

export function nameRestorer({ paths }: ScriptTargets, hidesLanguage = false): (text: string) => string {
  const names = new Map([...paths].flatMap(([name, own]) => own.map((path) => [path, name])));
  const pattern = hidesLanguage ? /(\/proc\/\d+\/fd\/\d+)(?::cpp(?=:))?/g : /(\/proc\/\d+\/fd\/\d+)/g;
  return (text) => text.replace(pattern, (whole, path: string) => names.get(path) ?? whole);
}

/** Restores the names of kfunc and kretfunc probes, which current releases call fentry and fexit. */
function withOldKinds(text: string): string {
  return text.replace(/\bf(entry|exit)(?=:vmlinux:)/g, (_, end) => (end === "entry" ? "kfunc" : "kretfunc"));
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
  readonly #reader: MessageReader;
  readonly #diagnostics: Diagnostics;
  /** Resolves when bpftrace says that it has attached, or at once if it does not say so in its log. */
  readonly #attached = Promise.withResolvers<void>();

  constructor(settings: RunSettings, targets: ScriptTargets) {
    const { bpftrace, plan, params, maps } = settings;
    const { outline } = plan;
    const isCurrent = isAtLeast(bpftrace, CURRENT_FROM);
    const isAdapted = isCurrent && plan.isOld;
    this.targets = targets;
    this.#settings = settings;
    const [symbols, restorePaths] = [new AddedSymbols(), nameRestorer(targets, isAdapted)];
    const restoreNames = (text: string): string =>
      restorePaths(symbols.restoreNames(isAdapted ? withOldKinds(text) : text));
    const output = new RunOutput(
      { ...settings, restoreNames },
      {
        printsMapsAtExit: printsMapsAtExit(outline),
        silentLimit: isAtLeast(bpftrace, REPORTS_FULL_MAPS_FROM) ? undefined : plan.mapKeys,
        isJson: !isCurrent,
      },
    );
    const textReader = isCurrent ? new TextReader((name) => maps.useOf(name)) : undefined;
    const framing = textReader?.framing;
    const rewritten = pointingAt("bpftrace", outline.text, () =>
      rewrite(outline, rewritingFor(settings, targets, { output, symbols, framing })),
    );
    this.#output = output;
    this.#reader = textReader ?? new JsonReader();
    this.#diagnostics = new Diagnostics({ outline, rewritten, isAdapted });
    this.#symbols = symbols.files.size > 0 ? symbolFolder(symbols.files) : undefined;
    if (!isCurrent) this.#attached.resolve();

    const facts = { plan, params, targets, isCurrent, symbolFolder: this.#symbols?.path };
    const withOwnNames = (line: string): string =>
      restoreNames(framing ? line.replaceAll(framing.mapPrefix, "") : line).replace(COPY_SUFFIX, "");
    this.#child = new Child(
      bpftrace,
      {
        args: argumentsFor(facts),
        input: rewritten.text,
        environment: environmentFor(facts),
        outputFile: isCurrent ? "apart" : "standard",
      },
      {
        onOutput: (bytes) => {
          settings.meter.spend(() => this.#read(this.#reader.read(bytes)));
          settings.onOutput();
        },
        onLogLine: (line) => this.#readLog(withOwnNames(line)),
        onStandardLine: (line) => {
          const messages = textReader?.readStandardLine(line);
          if (!messages) return this.#readLog(withOwnNames(line));
          this.#read(messages);
          settings.onOutput();
        },
      },
    );
    this.ended = this.#child.exited.then((exit) => this.#conclude(exit));
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  failedConstants(): string[] {
    return this.#diagnostics.failedConstants();
  }

  /** Resolves once every probe is attached, or the script has exited. */
  async started(abort: AbortSignal): Promise<void> {
    using _ = this.#symbols;
    const timer = new AbortController();
    const tooLate = sleep(START_LIMIT_MS, AbortSignal.any([abort, timer.signal])).then(() => "late" as const);
    const start = await Promise.race([
      this.#attached.promise.then(() => this.#output.started.promise),
      this.ended,
      tooLate,
    ]).finally(() => timer.abort());
    if (start === "late") {
      await this.#child.kill();
      if (!abort.aborted)
        throw new TraceError("failed", `bpftrace did not start within ${START_LIMIT_MS / 60_000} minutes`);
    } else if (start) throw start;
    for (const { warnings } of this.targets.points.keys())
      for (const warning of warnings) this.#settings.warn(warning);
    this.report();
  }

  /** Passes on the warnings, and the count of lost updates, that have come since the last call. */
  report(): void {
    const advice = "; raise the parameter mapKeys, or max_map_keys in the script's config";
    for (const warning of this.#diagnostics.takeWarnings())
      this.#settings.warn(
        warning.replace(/Map full;.*/, `the map is full, so updates are counted as lost${advice}`),
      );
    this.#settings.countLost(this.#diagnostics.takeFailedUpdates());
  }

  async stop(ending: "restart" | "stop"): Promise<void> {
    await this.#child.catchUp();
    this.#output.ending = ending;
    await this.#child.stop(() => this.#output.hasReachedEnd);
    await this.ended;
  }

  #read(messages: Message[]): void {
    for (const message of messages) {
      try {
        this.#output.read(message, this.#diagnostics);
      } catch {
        this.#output.read({ kind: "unreadable" }, this.#diagnostics);
      }
    }
  }

  #readLog(line: string): void {
    const [, lost] = /^Lost (\d+) events$/.exec(line) ?? [];
    if (lost) this.#output.countLostEvents(Number(lost));
    else if (/^Attached \d+ probes?$/.test(line)) this.#attached.resolve();
    else this.#diagnostics.readLine(line);
  }

  #conclude(exit: number | string): TraceError | undefined {
    this.#read(this.#reader.finish());
    this.#output.finish();
    this.#settings.onOutput();
    // exit(1) in a script is still an orderly end.
    if (exit === 0 || (typeof exit === "number" && this.#output.hasReachedEnd)) {
      const { failedAssertion } = this.#diagnostics;
      this.report();
      if (failedAssertion) return new TraceError("failed", `the script has ended: ${failedAssertion}`);
      if (exit !== 0) this.#settings.warn(`the script has ended with exit code ${exit}`);
      return undefined;
    }
    const failure = this.#diagnostics.failure(exit);
    if (!this.#child.isStopping) return failure;
    this.#settings.warn(`its last maps may be missing: ${failure.message}`);
    return undefined;
  }
}
