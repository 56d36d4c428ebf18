// An attach that succeeds proves nothing, so this compares what the probes reported with the traced programs' own
// counters. The probes notice a gap themselves when they next fire (bpf/tracegadget/tally.h). Polling the counters
// notices probes that never fire again.
import { hasCode, messageOf } from "../../../base/error.ts";
import { Signal } from "../../../base/signal.ts";
import { IDLE_BEAT_MS, onBeat } from "../../../base/timing.ts";
import { lost, notice } from "../../../stream/records.ts";
import { deleteTally, MAX_TALLIES, readTallies, type Tally } from "../../abi/tallies.ts";
import type { TargetFinder } from "../../attach/uprobes/target-finder.ts";
import { titleOf } from "../../attach/uprobes/target-notices.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { isRunning } from "../../linux/process/threads.ts";
import { type ContainerNotice, MISSED, type NoticeSource } from "../../trace/container-notices.ts";
import { listenWhileRunning, type TraceContext } from "../../trace/context.ts";
import type { Workload } from "../../trace/scope.ts";
import { type CounterReading, hasCounter, readCounters } from "./counter-poll.ts";

/** Processes take turns, so that the cost does not grow with the number of containers. */
const POLLS_PER_INTERVAL = 8;
const MAX_POLLED_PER_WORKLOAD = 64;
/** A process can write any number into its counter, and the totals in status must stay exact integers. */
const MAX_LOST_AT_ONCE = 1_000_000;
/** A container's first process may start this long before we hear of the container. */
const DISCOVERY_NS = 5e9;

/** What has been reported for one tally. */
interface Reported {
  missed: number;
  hasReportedStart: boolean;
}

/** What polling has seen of one counter. */
interface Polled {
  /** The counter's value when first read. We answer only for what came later. */
  first: number;
  /** The shortfall that was reported from polling. The probes will find the same gap if they fire again. */
  ahead: number;
}

interface Checked {
  seenAtNs: number;
  notices: Map<string, ContainerNotice>;
  /** The files for which a late start has been explained once. */
  lateFiles: Set<number>;
  /** By pid, and then by file and bias. */
  polled: Map<number, Map<string, Polled>>;
}

function nowNs(): number {
  return Number(process.hrtime.bigint());
}

function latestOf(tallies: Tally[], pid: number, file: number): Tally | undefined {
  return tallies
    .filter((it) => it.pid === pid && it.file === file && it.isPolledInstance)
    .sort((a, b) => b.processStartedNs - a.processStartedNs || b.execId - a.execId)[0];
}

export class SelfCheck implements NoticeSource {
  readonly changed = new Signal();
  readonly #object: BpfObject;
  readonly #finder: TargetFinder;
  readonly #context: TraceContext;
  readonly #startedAtNs = nowNs();
  readonly #workloads = new Map<number, Checked>();
  #reported = new Map<string, Reported>();
  /** The scope's workloads, which take too long to list for each check. */
  #selected: Workload[] = [];
  #turns: { workload: Workload; pid: number }[] = [];
  #polling: Promise<void> | undefined;
  #isStopped = false;

  constructor(object: BpfObject, finder: TargetFinder, context: TraceContext) {
    this.#object = object;
    this.#finder = finder;
    this.#context = context;
    this.#followScope();
    listenWhileRunning(context, context.scope.changed, () => this.#followScope());
    const stop = onBeat(IDLE_BEAT_MS, () => {
      this.#polling ??= this.#check()
        .catch((error: unknown) => context.onFailure(error))
        .finally(() => (this.#polling = undefined));
    });
    context.resources.defer(stop);
  }

  /** Reports what the probes found last. Call this once they are detached, while notices are still announced. */
  async finish(): Promise<void> {
    this.stopPolling();
    await this.#polling;
    this.#collect();
  }

  /** Call this before deselecting or detaching, from which moment every counter runs ahead of the probes. */
  stopPolling(): void {
    this.#isStopped = true;
  }

  noticesOn({ id }: Workload): ContainerNotice[] {
    return [...(this.#workloads.get(id)?.notices.values() ?? [])];
  }

  #followScope(): void {
    this.#selected = this.#context.scope.workloads();
    const ids = new Set(this.#selected.map(({ id }) => id));
    for (const id of this.#workloads.keys()) if (!ids.has(id)) this.#workloads.delete(id);
    for (const id of ids)
      if (!this.#workloads.has(id))
        this.#workloads.set(id, {
          seenAtNs: nowNs(),
          notices: new Map(),
          lateFiles: new Set(),
          polled: new Map(),
        });
  }

  async #check(): Promise<void> {
    if (this.#isStopped) return;
    this.#context.meter.spend(() => {
      this.#collect();
      if (this.#turns.length === 0) this.#planTurns();
    });
    for (const { workload, pid } of this.#turns.splice(0, POLLS_PER_INTERVAL))
      await this.#poll(workload, pid);
  }

  /** Reports the gaps that the probes have found. */
  #collect(): void {
    const before = this.#reported;
    this.#reported = new Map();
    for (const tally of readTallies(this.#object)) {
      const key = tally.key.toString("latin1");
      const reported = before.get(key) ?? { missed: 0, hasReportedStart: false };
      const workload = this.#context.scope.workloadOf(tally.cgroupId);
      const isWaiting = workload === "unknown" || (typeof workload === "object" && !workload.origin);
      if (typeof workload === "object" && !isWaiting) this.#reportTally(workload, tally, reported);
      // A container that is selected again must not be blamed for what it did in between.
      const isOver = typeof workload !== "object" || (tally.pid > 0 && !isRunning(tally.pid));
      if (isOver && !isWaiting) deleteTally(this.#object, tally);
      else this.#reported.set(key, reported);
    }
  }

  #reportTally(workload: Workload, tally: Tally, reported: Reported): void {
    const checked = this.#workloads.get(workload.id);
    if (!checked) return;
    const polled = [...(checked.polled.get(tally.pid) ?? [])].find(([key]) =>
      key.startsWith(`${tally.file} `),
    )?.[1];
    const unreported = (count: number): number => {
      const known = Math.min(count, polled?.ahead ?? 0);
      if (polled) polled.ahead -= known;
      return count - known;
    };
    if (!reported.hasReportedStart) {
      const early = unreported(tally.unseenAtFirst);
      if (tally.processStartedNs > Math.max(this.#startedAtNs, checked.seenAtNs - DISCOVERY_NS))
        this.#reportLateAttach(workload, tally.file, early);
      reported.hasReportedStart = true;
    }
    this.#reportShortfall(workload, tally.file, unreported(tally.missed - reported.missed));
    reported.missed = tally.missed;
  }

  #planTurns(): void {
    for (const workload of this.#selected) {
      const polled = this.#workloads.get(workload.id)?.polled;
      if (!polled || !workload.alive || !this.#finder.matchesIn(workload)?.some(hasCounter)) continue;
      const pids = workload.processes().slice(0, MAX_POLLED_PER_WORKLOAD);
      for (const pid of polled.keys()) if (!pids.includes(pid)) polled.delete(pid);
      this.#turns.push(...pids.map((pid) => ({ workload, pid })));
    }
  }

  async #poll(workload: Workload, pid: number): Promise<void> {
    const checked = this.#workloads.get(workload.id);
    // The turn may have been planned long ago, and the pid may by now be that of a process which is not ours.
    if (!checked || this.#isStopped || !workload.processes().includes(pid)) return;
    const access = this.#context.files.of(workload);
    if (access.problem) return;
    try {
      const readings = await readCounters(pid, this.#finder.matchesIn(workload) ?? [], access);
      if (!this.#isStopped && this.#workloads.get(workload.id) === checked)
        this.#compare(workload, pid, readings, checked);
    } catch (error) {
      // The container's notices already say why its files or its list of mappings cannot be read.
      if (hasCode(error, "unavailable", "unsupported")) return;
      // A process decides what its memory holds, so no error from reading it may fail the whole trace.
      const message = `cannot check the events against the program's own counters: ${messageOf(error)}`;
      this.#note(workload, { reason: "Unverified", message }, "unreadable");
    }
  }

  /** The tallies are read after the counters, so a probe that works has by then either reported or is busy. */
  #compare(workload: Workload, pid: number, readings: CounterReading[], checked: Checked): void {
    const tallies = readings.length > 0 ? readTallies(this.#object) : [];
    // In a full map, a process without a tally may have probes that work.
    if (tallies.length >= MAX_TALLIES) return;
    const [before, now] = [checked.polled.get(pid), new Map<string, Polled>()];
    checked.polled.set(pid, now);
    for (const { file, bias, count } of readings) {
      const key = `${file} ${bias}`;
      const known = before?.get(key);
      const polled = known && known.first <= count ? known : { first: count, ahead: 0 };
      now.set(key, polled);
      const tally = latestOf(tallies, pid, file);
      const shortfall = tally?.isBusy ? 0 : count - Math.max(polled.first, tally?.accounted ?? 0);
      this.#reportShortfall(workload, file, shortfall - polled.ahead);
      polled.ahead = Math.max(polled.ahead, shortfall);
    }
  }

  #subjectOf(workload: Workload, file: number): string {
    const match = this.#finder
      .matchesIn(workload)
      ?.find(({ result }) => result?.kind === "attached" && result.build?.file === file);
    return match ? `${titleOf(match.target)} in ${match.path}` : "a runtime";
  }

  /** This is no fault, since probes cannot be placed before some process has mapped their file. */
  #reportLateAttach(workload: Workload, file: number, count: number): void {
    if (count <= 0) return;
    const { log } = this.#context;
    const message = `${this.#subjectOf(workload, file)} had started collecting before its probes were in place`;
    const told = this.#workloads.get(workload.id)?.lateFiles;
    if (!told?.has(file))
      log.appendNotice(notice(log.gadget, workload.origin ?? log.origin, MISSED, message));
    told?.add(file);
    this.#countLost(workload, count);
  }

  #reportShortfall(workload: Workload, file: number, count: number): void {
    if (count <= 0) return;
    const message =
      `${this.#subjectOf(workload, file)} has counted collections that the probes did not see, and they are ` +
      "counted as lost; please report this build of the runtime";
    this.#note(workload, { reason: "Incomplete", message });
    this.#countLost(workload, count);
  }

  #countLost(workload: Workload, count: number): void {
    const { log } = this.#context;
    log.appendLost(
      lost(log.gadget, workload.origin ?? log.origin, {
        count: Math.min(count, MAX_LOST_AT_ONCE),
        where: "probes",
      }),
    );
  }

  #note({ id }: Workload, news: ContainerNotice, key = news.message): void {
    const notices = this.#workloads.get(id)?.notices;
    if (!notices || notices.has(key)) return;
    notices.set(key, news);
    this.changed.emit();
  }
}
