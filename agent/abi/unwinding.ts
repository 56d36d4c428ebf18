// The agent's side of bpf/tracegadget/unwind.h: one trace's use of the node's unwinder.
import { readFileSync } from "node:fs";
import type { Shared } from "../../base/shared.ts";
import { coalesce } from "../../base/timing.ts";
import { STALLED } from "../files/file-access.ts";
import type { BpfObject } from "../linux/bpf/object.ts";
import { mapWord, native } from "../linux/native/native.ts";
import type { Unwound } from "../stacks/choose-stack.ts";
import { touch } from "../stacks/open-files.ts";
import type { SeenProcess } from "../stacks/symbolizer.ts";
import type { HookKind } from "../stacks/unwinder/protocol.ts";
import type { Client, Entry, Unwinder } from "../stacks/unwinder/unwinder.ts";
import type { Ending } from "../stacks/unwinder/unwinder-process.ts";
import type { UnwoundStack } from "../stacks/unwinder/unwound-stack.ts";
import { listenWhileRunning, type TraceContext } from "../trace/context.ts";
import type { Workload } from "../trace/scope.ts";
import { MAPS, VARIABLES } from "./names.ts";
import { UnwindingNotices } from "./unwinding-notices.ts";

/** A ticket can wait long for its amount, as that of a sleeping thread does. */
const MAX_TICKETS = 65_536;
const MAX_CONTAINERS = 4096;
/** The most processes of one container to read before any has been seen at work. */
const MAX_READ_AHEAD = 64;
/** A program that starts maps many files in a row, and one reading should cover them. */
const MAPPING_DELAY_MS = 10;
/** A container is left to its frame pointers once the unwinder has died this often while reading it. */
const MAX_STRIKES = 2;

const longWord = (value: number): Buffer => Buffer.from(BigUint64Array.of(BigInt(value)).buffer);

/** A workload's key in `tg_unwound_cgroups`. */
const keyOf = ({ id, origin }: Workload): Buffer => longWord(origin?.k8s?.podName ? id : 0);

function mapIdOf(fd: number): number {
  return Number(/^map_id:\s+(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, "latin1"))?.[1]);
}

export class Unwinding {
  readonly #object: BpfObject;
  readonly #context: TraceContext;
  readonly #unwinder: Unwinder;
  readonly #notices: UnwindingNotices;
  readonly #tickets = new Map<number, { pid: number; stack: UnwoundStack }>();
  readonly #strikes = new WeakMap<Workload, number>();
  /** The containers that may be unwound. */
  #admitted = new Set<Workload>();
  /** This is zero while there is no unwinder. */
  #number = 0;
  readonly #changedPids = new Set<number>();
  readonly #readChanged = coalesce(MAPPING_DELAY_MS, () => {
    this.#unwinder.read(this.#number, [...this.#changedPids]);
    this.#changedPids.clear();
  });

  private constructor(object: BpfObject, unwinder: Unwinder, context: TraceContext) {
    this.#object = object;
    this.#unwinder = unwinder;
    this.#context = context;
    this.#notices = new UnwindingNotices(context);
  }

  /** Call this before loading the object. The unwinder then starts while the object loads. */
  static async prepare(
    object: BpfObject,
    shared: Shared<Unwinder>,
    context: TraceContext,
  ): Promise<Unwinding> {
    object.setVariable(VARIABLES.unwinds, true);
    return new Unwinding(object, await shared.use(context.resources), context);
  }

  /** Resolves once stacks are being unwound, or a notice has said why not. `hooks` is by the name of the entry's map. */
  async start(hooks: Record<string, HookKind>): Promise<void> {
    const { scope, files, meter, resources } = this.#context;
    const idOf = (map: string): number => mapIdOf(this.#object.mapFd(map));
    const entries = Object.entries(hooks).map(
      ([map, hook]): Entry => ({ hook, entryMap: idOf(map), ticketMap: idOf(MAPS.ticket) }),
    );
    const client: Client = {
      entries,
      onOpen: (number) => {
        this.#setNumber(number);
        this.#readAhead([...this.#admitted]);
      },
      onReady: () => this.#notices.onReady(),
      onLoss: (ending) => this.#onLoss(ending, Object.keys(hooks)),
      onSample: (ticket, pid, stack) => {
        meter.spendUntilIdle();
        // A second stack under one ticket comes from a program that was preempted by another, and is garbled.
        if (!this.#tickets.has(ticket)) touch(this.#tickets, ticket, { pid, stack }, MAX_TICKETS);
      },
      onCost: (ms) => meter.spendElsewhere(ms),
    };
    this.#admit();
    for (const signal of [scope.changed, files.changed])
      listenWhileRunning(this.#context, signal, () => this.#readAhead(this.#admit()));
    resources.use(await this.#unwinder.join(client));
  }

  /** Takes note that a process has mapped new code. */
  onMapping(workload: Workload, pid: number): void {
    if (!this.#number || !this.#admitted.has(workload)) return;
    this.#changedPids.add(pid);
    this.#readChanged();
  }

  /** Like `onMapping`, for a process that is paused until this resolves. */
  async readNow(workload: Workload, pid: number): Promise<void> {
    if (!this.#number || !this.#admitted.has(workload)) return;
    this.#unwinder.read(this.#number, [pid]);
    await this.#unwinder.settle();
  }

  /** Resolves once each of these tickets has its stack, or is not going to get one. */
  async awaitStacks(tickets: number[]): Promise<void> {
    // The first flush may overtake a stack that another CPU is still unwinding.
    for (let flushes = 0; flushes < 2; flushes++)
      if (tickets.some((ticket) => ticket !== 0 && !this.#tickets.has(ticket))) await this.#unwinder.flush();
  }

  /** Gives the stack of a ticket, which may be 0. Unless it `isKept`, the ticket is used up. */
  redeem(ticket: number, { cgroupId, pid }: SeenProcess, isKept = false): Unwound {
    const found = this.#tickets.get(ticket);
    if (found && isKept) touch(this.#tickets, ticket, found, MAX_TICKETS);
    else this.#tickets.delete(ticket);
    const unwound = found?.pid === pid ? found.stack : ticket ? "missing" : this.withoutTicket(cgroupId);
    const workload = this.#context.scope.workloadOf(cgroupId);
    if (unwound && typeof workload === "object" && !(isKept && unwound === "missing"))
      this.#notices.count(workload, unwound, this.#unwinder.problemOf(pid));
    return unwound;
  }

  /** What to make of stacks that the kernel gave no ticket. `count` of them were refused, and not left out on purpose. */
  withoutTicket(cgroupId: number, count = 0): Unwound {
    const workload = this.#context.scope.workloadOf(cgroupId);
    if (!this.#number || typeof workload !== "object" || !this.#admitted.has(workload)) return undefined;
    if (count > 0) this.#notices.count(workload, "missing", undefined, count);
    return "missing";
  }

  #setNumber(number: number): void {
    this.#number = number;
    native.mapUpdate(this.#object.mapFd(MAPS.unwinderClient), mapWord(0), longWord(number));
  }

  /** Brings the kernel's list in line with the scope, and gives the containers that are new to it. */
  #admit(): Workload[] {
    const { scope, files } = this.#context;
    const fd = this.#object.mapFd(MAPS.unwoundCgroups);
    const before = this.#admitted;
    // The unwinder reads one process at a time, so a file system that hangs would hold up every other container.
    const isHarmless = (it: Workload): boolean =>
      (this.#strikes.get(it) ?? 0) < MAX_STRIKES && files.problemOf(it.id)?.reason !== STALLED;
    const wanted = scope.workloads().filter((it) => it.origin && isHarmless(it));
    this.#admitted = new Set(wanted.slice(0, MAX_CONTAINERS));
    for (const workload of before.difference(this.#admitted)) native.mapDelete(fd, keyOf(workload));
    const added = [...this.#admitted.difference(before)];
    for (const workload of added) native.mapUpdate(fd, keyOf(workload), Buffer.of(1));
    return added;
  }

  /** The kernel asks for a process only when it meets it, which costs that first stack. */
  #readAhead(workloads: Workload[]): void {
    // Until our own command has been let go, its process is only the launcher.
    if (!this.#number || this.#context.scope.isOwnCommand) return;
    for (const workload of workloads)
      if (workload.alive) this.#unwinder.read(this.#number, workload.processes().slice(0, MAX_READ_AHEAD));
  }

  #onLoss(ending: Ending, entryMaps: string[]): void {
    this.#setNumber(0);
    // An entry would keep the dead unwinder's maps in memory.
    for (const map of entryMaps) native.mapDelete(this.#object.mapFd(map), mapWord(0));
    this.#notices.onLoss(ending);
    const { suspect, hasStalled, why } = ending;
    const culprit = suspect && this.#admitted.values().find((it) => it.processes().includes(suspect));
    if (!culprit) return;
    const strikes = (this.#strikes.get(culprit) ?? 0) + (hasStalled ? MAX_STRIKES : 1);
    this.#strikes.set(culprit, strikes);
    if (strikes >= MAX_STRIKES) this.#notices.onBan(culprit, suspect, why);
    this.#admit();
  }
}
