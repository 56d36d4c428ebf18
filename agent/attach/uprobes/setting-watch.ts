// Some USDT probes fire only in a process that has a certain setting, such as a JVM's flag. An attach proves nothing
// then, so this reads the setting from each selected process, and says which lack it.
import { hasCode } from "../../../base/error.ts";
import { Signal } from "../../../base/signal.ts";
import { mappedFiles, readProcessMemory } from "../../files/process-files.ts";
import type { NativeError } from "../../linux/native/native.ts";
import { type ContainerNotice, MISSED, type NoticeSource } from "../../trace/container-notices.ts";
import { listenWhileRunning, type TraceContext } from "../../trace/context.ts";
import type { Workload } from "../../trace/scope.ts";
import type { NeededSetting } from "./probe-plan.ts";
import type { TargetFinder } from "./target-finder.ts";
import { type TargetMatch, titleOf } from "./target-notices.ts";

const INTERVAL_MS = 1000;
/** A runtime reads its settings soon after it has been mapped, and may not live long. */
const SOON_MS = 50;
const MAX_QUICK_ROUNDS = 100;
/** Processes take turns, so that the cost does not grow with their number. */
const POLLS_PER_ROUND = 16;
const MAX_POLLED_PER_WORKLOAD = 64;

type Needy = TargetMatch & { setting: NeededSetting };

/** What is known of one probe in one file of a container. */
interface Findings {
  /** By pid. Undefined means that the process has not read its settings yet. */
  verdicts: Map<number, boolean | undefined>;
  /** The last definite answer, which stands while no process gives another. */
  notice?: ContainerNotice | "none";
  hasLooked: boolean;
}

function keyOf({ target, fileKey }: TargetMatch): string {
  return `${target.name} ${fileKey}`;
}

function describe({ target, path, setting }: Needy): string {
  return `${titleOf(target)} in ${path} fires only ${setting.condition}`;
}

function judge(match: Needy, findings: Findings): void {
  const verdicts = [...findings.verdicts.values()];
  if (!verdicts.includes(false)) {
    if (verdicts.includes(true)) findings.notice = "none";
  } else if (verdicts.includes(true))
    findings.notice = { reason: MISSED, message: `${describe(match)}, which some of the processes lack` };
  else
    findings.notice = {
      reason: "Unsupported",
      message: `${describe(match)}, which the process lacks; start it again with that`,
    };
}

export class SettingWatch implements NoticeSource {
  readonly changed = new Signal();
  readonly #finder: Pick<TargetFinder, "matchesIn" | "changed">;
  readonly #context: TraceContext;
  readonly #findings = new Map<number, Map<string, Findings>>();
  #turns: { workload: Workload; pid: number }[] = [];
  /** The findings that the present turns will complete. */
  #planned: Findings[] = [];
  #timer: NodeJS.Timeout | undefined;
  #round: Promise<void> | undefined;
  #quickRounds = 0;
  #isStopped = false;

  constructor(finder: Pick<TargetFinder, "matchesIn" | "changed">, context: TraceContext) {
    this.#finder = finder;
    this.#context = context;
    listenWhileRunning(context, finder.changed, () => {
      this.#quickRounds = MAX_QUICK_ROUNDS;
      this.#schedule(0);
    });
  }

  /** Call this while notices are still announced. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    await this.#round;
    this.changed.emit();
  }

  noticesOn(workload: Workload): ContainerNotice[] {
    return this.#needyIn(workload).flatMap((match) => {
      const { notice, hasLooked, verdicts } = this.#findingsOf(workload, match);
      if (notice) return notice === "none" ? [] : [notice];
      if (!this.#isStopped && (!hasLooked || verdicts.size > 0)) return [];
      return [
        { reason: MISSED, message: `${describe(match)}; whether the process had that could not be read` },
      ];
    });
  }

  #needyIn(workload: Workload): Needy[] {
    return (this.#finder.matchesIn(workload) ?? []).flatMap((match) =>
      match.result?.kind === "attached" && match.result.setting
        ? [{ ...match, setting: match.result.setting }]
        : [],
    );
  }

  #findingsOf({ id }: Workload, match: Needy): Findings {
    const all = this.#findings.get(id) ?? new Map<string, Findings>();
    const findings = all.get(keyOf(match)) ?? { verdicts: new Map(), hasLooked: false };
    this.#findings.set(id, all.set(keyOf(match), findings));
    return findings;
  }

  #schedule(delayMs: number): void {
    if (this.#isStopped || this.#round) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#round = this.#pollSome()
        .catch((error: unknown) => this.#context.onFailure(error))
        .finally(() => {
          this.#round = undefined;
          const all = [...this.#findings.values()].flatMap((byFile) => [...byFile.values()]);
          const isWaiting = all.some((it) => !it.hasLooked || [...it.verdicts.values()].includes(undefined));
          if (all.length > 0) this.#schedule(isWaiting && this.#quickRounds-- > 0 ? SOON_MS : INTERVAL_MS);
        });
    }, delayMs);
  }

  #planTurns(): Findings[] {
    const workloads = this.#context.scope.workloads();
    for (const id of this.#findings.keys())
      if (!workloads.some((it) => it.id === id)) this.#findings.delete(id);
    return workloads.flatMap((workload) => {
      const all = this.#needyIn(workload).map((match) => this.#findingsOf(workload, match));
      const pids =
        all.length > 0 && workload.alive ? workload.processes().slice(0, MAX_POLLED_PER_WORKLOAD) : [];
      for (const { verdicts } of all)
        for (const pid of verdicts.keys()) if (!pids.includes(pid)) verdicts.delete(pid);
      // A process keeps its settings, so one that has answered is not asked again.
      const open = pids.filter((pid) => all.some(({ verdicts }) => verdicts.get(pid) === undefined));
      this.#turns.push(...open.map((pid) => ({ workload, pid })));
      return all;
    });
  }

  async #pollSome(): Promise<void> {
    const before = this.#summary();
    if (this.#turns.length === 0) this.#planned = this.#context.meter.spend(() => this.#planTurns());
    for (const { workload, pid } of this.#turns.splice(0, POLLS_PER_ROUND)) await this.#poll(workload, pid);
    if (this.#turns.length === 0) for (const findings of this.#planned) findings.hasLooked = true;
    for (const workload of this.#context.scope.workloads())
      for (const match of this.#needyIn(workload)) judge(match, this.#findingsOf(workload, match));
    if (this.#summary() !== before) this.changed.emit();
  }

  #summary(): string {
    return JSON.stringify(this.#context.scope.workloads().map((workload) => this.noticesOn(workload)));
  }

  async #poll(workload: Workload, pid: number): Promise<void> {
    const access = this.#context.files.of(workload);
    // The turn may have been planned long ago, and the pid may by now be that of a process which is not ours.
    if (this.#isStopped || access.problem || !workload.processes().includes(pid)) return;
    try {
      const files = await mappedFiles(pid, access);
      for (const match of this.#needyIn(workload)) {
        const file = files.find(({ key }) => key === match.fileKey);
        const bias = file && match.setting.biasOf(file.range);
        if (bias === undefined) continue;
        const verdict = await match.setting.check({
          bias,
          read: (address, length) => readProcessMemory(pid, address, length, access),
        });
        this.#findingsOf(workload, match).verdicts.set(pid, verdict);
      }
    } catch (error) {
      // The notice then says that the setting could not be read. No process may fail the whole trace.
      if (!hasCode(error, "unavailable", "unsupported") && (error as NativeError).errno === undefined)
        throw error;
    }
  }
}
