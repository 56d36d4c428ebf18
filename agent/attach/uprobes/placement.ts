// Keeps one file's probes either on the whole file or on single processes. On the file they miss nothing, but every
// process that maps it takes their traps. On single processes they cost nobody else anything, but reach a new
// process late. Unless the user has chosen, they stay on the file until unselected processes pay, and return to it
// when selected processes come and go too quickly. docs/probe-placement.md has the rules.
import { hasCode, messageOf, TraceError } from "../../../base/error.ts";
import { Serial } from "../../../base/serial.ts";
import type { FileAccess } from "../../files/file-access.ts";
import { isRunning } from "../../linux/process/threads.ts";
import type { FileLinker, Unlink } from "./file-linker.ts";
import {
  costlyCaveat,
  gapNote,
  type PerProcessCause,
  type PlacementNotes,
  perProcessCaveat,
} from "./placement-notes.ts";
import type { PlacementTools } from "./placement-tools.ts";
import { obstacleToProcesses, type ProbePlan } from "./probe-plan.ts";
import { ProcessProbes } from "./process-probes.ts";
import type { Generation, Relays } from "./relays.ts";
import type { SharingNews } from "./sharing-watch.ts";

/** A process that ends this soon after it was probed has spent much of its life in the gap. */
const SHORT_LIFE_MS = 1000;
/** For a file that new processes are likely to map, none must have started for this long before the probes move. */
const QUIET_MS = 5000;
/** Each return to the whole file multiplies that time, so that the probes do not keep moving. */
const BACK_OFF = 4;
/** The C library's probes cannot move so soon anyway, and a short trace is spared the load of the watch. */
const C_LIBRARY_WATCH_DELAY_MS = 1000;

/** What a placement needs to know of its file. */
export interface PlacedFile {
  link: FileLinker;
  /** Every new process maps the C library. */
  isCLibrary: boolean;
  /** The file's inode, if an unselected replica is reason enough to probe single processes from the start. */
  inodeToCheck: bigint | undefined;
  /** Gives the selected processes that map the file, or undefined if no running container uses it. */
  processes: () => Promise<number[] | undefined>;
  /** Is called when the notes have changed, or the file's processes must be looked for again. */
  onChange: () => void;
}

type Wanted = Pick<ProbePlan, "uprobes" | "checkLaunch">;

type State =
  | { kind: "nowhere" }
  | { kind: "file"; unlinks: Unlink[] }
  /** `trouble` is set while the probes are overdue to return to the whole file, and says why. */
  | { kind: "processes"; probes: ProcessProbes; addedAtMs: Map<number, number>; trouble?: string };

export class Placement {
  readonly notes: PlacementNotes = { isPerProcess: false };
  readonly #plan: Wanted;
  readonly #file: PlacedFile;
  readonly #tools: PlacementTools;
  readonly #number: number;
  readonly #changes = new Serial();
  #state: State = { kind: "nowhere" };
  /** Set if the probes can move. */
  #relayed: { relays: Relays; serving: Generation } | undefined;
  #quietMs: number;
  #isMoveQueued = false;
  #removal: Promise<void> | undefined;
  #watchTimer: NodeJS.Timeout | undefined;

  constructor(plan: Wanted, file: PlacedFile, tools: PlacementTools) {
    this.#plan = plan;
    this.#file = file;
    this.#tools = tools;
    this.#quietMs = file.isCLibrary ? QUIET_MS : 0;
    this.#number = tools.enrol((news) => this.#onNews(news));
  }

  /** Whether every process that maps the file must be passed to `add`. */
  get followsProcesses(): boolean {
    return this.#state.kind === "processes";
  }

  /** Call `remove` even if this fails. */
  async start(): Promise<void> {
    const { uprobes, checkLaunch } = this.#plan;
    const { choice } = this.#tools;
    if (checkLaunch) return this.#enterProcesses(new ProcessProbes(uprobes, this.#file.link));
    if (choice === "process") {
      const obstacle = obstacleToProcesses(uprobes);
      if (obstacle)
        throw new TraceError("unsupported", `its processes cannot be probed singly, because ${obstacle}`);
      return this.#enterProcesses(new ProcessProbes(uprobes, this.#file.link), "asked");
    }
    if (choice === "auto" && !this.#obstacleToMoving()) {
      const { inodeToCheck: inode } = this.#file;
      const relays = await this.#tools.relays(uprobes.some(({ program }) => program.isBatched));
      const serving = await relays.begin(this.#number, uprobes);
      this.#relayed = { relays, serving };
      // If the watch cannot be loaded the whole file is probed, and `#watchOthers` says what is wrong.
      const watch = inode === undefined ? undefined : await this.#tools.watch().catch(() => undefined);
      if (inode !== undefined && watch?.hasReplica(inode))
        return this.#enterProcesses(new ProcessProbes(serving.uprobes, this.#file.link), "replica");
    }
    this.#state = {
      kind: "file",
      unlinks: [await this.#file.link(this.#relayed?.serving.uprobes ?? uprobes)],
    };
    if (choice === "auto") this.#watchOthers(this.#file.isCLibrary ? C_LIBRARY_WATCH_DELAY_MS : 0);
  }

  /**
   * Makes sure that a process which maps the file is probed. Gives false if it has gone untraced, and throws if it
   * cannot be probed. `isNew` says that it may have started since the trace did.
   */
  add(pid: number, access: FileAccess, isNew: boolean): Promise<boolean> {
    // Only a move can change the answer for a whole file, so other work in the queue is not waited for.
    if (this.#state.kind === "file" && !this.#isMoveQueued) return Promise.resolve(true);
    return this.#changes.run(() => {
      const [state, { checkLaunch }] = [this.#state, this.#plan];
      if (state.kind !== "processes") return state.kind === "file";
      return checkLaunch ? state.probes.addChecked(pid, access, checkLaunch) : this.#add(pid, isNew);
    });
  }

  /** Takes the probes off processes that are no longer selected, and catches up with whatever has been overlooked. */
  review(selected: () => ReadonlySet<number>): Promise<void> {
    return this.#changes.run(async () => {
      const state = this.#state;
      if (state.kind !== "processes") return;
      // A process that was moving between cgroups may have been in no list, so a scan checks on those that run.
      const survivors = [
        ...(await state.probes.removeAllBut(selected())),
        ...(await state.probes.removeEnded()),
      ];
      for (const pid of state.addedAtMs.keys()) if (!state.probes.has(pid)) state.addedAtMs.delete(pid);
      if (state.trouble) await this.#onGap(state.trouble);
      if (survivors.length > 0) this.#file.onChange();
    });
  }

  /** Several targets may share a placement, and each of them calls this. */
  remove(): Promise<void> {
    clearTimeout(this.#watchTimer);
    return (this.#removal ??= this.#changes.run(async () => {
      await this.#leave(this.#state);
      this.#state = { kind: "nowhere" };
      this.#relayed?.serving.close();
      this.#tools.dismiss(this.#number);
    }));
  }

  #obstacleToMoving(): string | undefined {
    const programs = this.#plan.uprobes.map(({ program }) => program);
    const canRelay = programs.every((it) => it.allowsTailCall && it.isBatched === programs[0]?.isBatched);
    return (
      obstacleToProcesses(this.#plan.uprobes) ??
      (canRelay ? undefined : "these probes cannot move while they run; use --probe-placement process")
    );
  }

  #enterProcesses(probes: ProcessProbes, cause?: PerProcessCause): void {
    this.#state = { kind: "processes", probes, addedAtMs: new Map() };
    if (cause) Object.assign(this.notes, { isPerProcess: true, caveat: perProcessCaveat(cause) });
  }

  async #leave(state: State): Promise<void> {
    if (state.kind === "file") await Promise.all(state.unlinks.map((unlink) => unlink()));
    if (state.kind === "processes") await state.probes.removeAll();
  }

  #inBackground(work: () => Promise<void>): void {
    this.#changes
      .run(() => (this.#removal ? undefined : work()))
      .catch((error: unknown) => this.#tools.fail(error));
  }

  #setCaveat(caveat: string): void {
    if (this.notes.caveat === caveat) return;
    this.notes.caveat = caveat;
    this.#file.onChange();
  }

  /** Starts to count unselected processes' hits on the whole file. */
  #watchOthers(delayMs: number): void {
    const attach = async (): Promise<void> => {
      if (this.#state.kind !== "file") return;
      try {
        const watch = await this.#tools.watch();
        this.#state.unlinks.push(await this.#file.link(watch.countersFor(this.#number, this.#plan.uprobes)));
      } catch (error) {
        if (hasCode(error, "unavailable")) this.#watchOthers(QUIET_MS);
        else this.#setCaveat(`cannot tell whether its probes slow unselected processes: ${messageOf(error)}`);
      }
    };
    if (!this.#removal) this.#watchTimer = setTimeout(() => this.#inBackground(attach), delayMs);
  }

  #onNews(news: SharingNews): void {
    if (news.kind === "costly") {
      if (this.#isMoveQueued) return;
      this.#isMoveQueued = true;
      this.#inBackground(() => this.#spareOthers().finally(() => (this.#isMoveQueued = false)));
    } else if (!this.#plan.checkLaunch && (this.followsProcesses || this.#isMoveQueued)) {
      this.#inBackground(() => this.#followNews(news));
    }
  }

  async #followNews(news: Exclude<SharingNews, { kind: "costly" }>): Promise<void> {
    if (this.#state.kind !== "processes") return;
    const { probes, addedAtMs } = this.#state;
    if (news.kind === "overflow") return this.#onGap("processes came and went too quickly to follow");
    if (!probes.has(news.pid)) return;
    if (news.kind === "forked") {
      // A child that cannot be probed is found by the next scan, which reports the reason for its container.
      await this.#add(news.child, true).catch(() => this.#file.onChange());
    } else if (news.kind === "ended") {
      const lifeMs = performance.now() - (addedAtMs.get(news.pid) ?? -Infinity);
      addedAtMs.delete(news.pid);
      probes.remove([news.pid]).catch((error: unknown) => this.#tools.fail(error));
      if (lifeMs < SHORT_LIFE_MS) await this.#onGap("a short-lived process ran");
    } else {
      await this.#onGap("a process lost its main thread");
      // The old links may still run for the process, and so must go before it gets new ones.
      await probes.remove([news.pid]);
      this.#file.onChange();
    }
  }

  async #add(pid: number, isNew: boolean): Promise<boolean> {
    if (this.#state.kind !== "processes") return true;
    const { probes, addedAtMs } = this.#state;
    if (probes.has(pid)) return true;
    try {
      if (await this.#probeAndFollow(probes, pid)) {
        if (isNew) addedAtMs.set(pid, performance.now());
        return true;
      }
      if (isNew) await this.#onGap("a short-lived process ran");
    } catch (error) {
      if (!this.#relayed || hasCode(error, "unavailable")) throw error;
      await this.#onGap(messageOf(error));
      if (this.followsProcesses) throw error;
    }
    return !this.followsProcesses;
  }

  async #probeAndFollow(probes: ProcessProbes, pid: number): Promise<boolean> {
    // The kernel is told first, so that a fork or an exit during the attachment is heard of.
    if (!isRunning(pid)) return false;
    await (await this.#tools.watch()).follow(pid);
    return probes.add(pid);
  }

  /** Moves the probes from the whole file to its processes, unless that would probably miss some. */
  async #spareOthers(): Promise<void> {
    if (this.#state.kind !== "file") return;
    const obstacle = this.#obstacleToMoving();
    if (obstacle) return this.#setCaveat(costlyCaveat(obstacle));
    try {
      if (this.#quietMs > 0 && (await (await this.#tools.watch()).quietMs()) < this.#quietMs) return;
      const before = await this.#file.processes();
      // A container that uses the file, though none of its processes maps it now, runs it only briefly.
      if (before?.length === 0) return;
      await this.#handOver(async ({ uprobes }) => {
        const probes = new ProcessProbes(uprobes, this.#file.link);
        try {
          for (const pid of before ?? []) await this.#probeAndFollow(probes, pid);
          // A process that was forked before its parent was followed shows only now.
          for (const pid of (await this.#file.processes()) ?? []) await this.#probeAndFollow(probes, pid);
        } catch (error) {
          await probes.removeAll();
          throw error;
        }
        this.#state = { kind: "processes", probes, addedAtMs: new Map() };
      });
    } catch (error) {
      this.#backOff();
      if (!hasCode(error, "unavailable")) this.#setCaveat(costlyCaveat(messageOf(error)));
      return;
    }
    Object.assign(this.notes, { isPerProcess: true, caveat: perProcessCaveat("costly") });
    this.#file.onChange();
  }

  /** Says that some process has gone untraced, and returns to the whole file if the user has left that to us. */
  async #onGap(event: string): Promise<void> {
    const state = this.#state;
    if (state.kind !== "processes") return;
    try {
      await this.#handOver(async ({ uprobes }) => {
        this.#state = { kind: "file", unlinks: [await this.#file.link(uprobes)] };
      });
    } catch {
      // The note below says that events are missing, and each review tries again.
      state.trouble = event;
    }
    const isWholeAgain = this.#state.kind === "file";
    if (isWholeAgain) {
      Object.assign(this.notes, { isPerProcess: false, caveat: undefined });
      this.#backOff();
      this.#watchOthers(0);
    }
    const gap = gapNote(event, isWholeAgain);
    if (gap === this.notes.gap && !isWholeAgain) return;
    this.notes.gap = gap;
    this.#file.onChange();
  }

  #backOff(): void {
    this.#quietMs = Math.max(QUIET_MS, this.#quietMs * BACK_OFF);
  }

  /** Does nothing if the probes cannot move. `attach` must set the new state, or else throw and leave nothing behind. */
  async #handOver(attach: (next: Generation) => Promise<void>): Promise<void> {
    const [relayed, old] = [this.#relayed, this.#state];
    await relayed?.relays.handOver(this.#number, this.#plan.uprobes, relayed.serving, {
      attach: async (next) => {
        await attach(next);
        relayed.serving = next;
      },
      removeOld: () => this.#leave(old),
    });
  }
}
