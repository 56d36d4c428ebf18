// Keeps the node's one unwinder running, and shares it among the traces that need it.
import { messageOf } from "../../../base/error.ts";
import { sleep } from "../../../base/timing.ts";
import { touch } from "../open-files.ts";
import type { Question } from "./protocol.ts";
import { type Ending, PATIENCE_MS, UnwinderProcess } from "./unwinder-process.ts";
import type { UnwoundStack } from "./unwound-stack.ts";

const CHECK_INTERVAL_MS = 1000;
const FIRST_RESTART_MS = 500;
const LONGEST_RESTART_MS = 5 * 60_000;
const MAX_PROBLEMS = 4096;
/** A ticket has its client's number above its own 32 bits, and 48 bits in all. */
const TICKETS_PER_CLIENT = 2 ** 32;
const MAX_CLIENT_NUMBER = 0xffff;

export type Entry = Omit<Extract<Question, { op: "open" }>, "op">;

/** One trace, as the unwinder sees it. */
export interface Client {
  readonly entries: Entry[];
  /** The entries are in place. The client's tickets must carry this number. */
  onOpen(number: number): void;
  /** The processes that `onOpen` asked for have been read. */
  onReady(): void;
  /** The unwinder cannot serve this client, for now or for good. */
  onLoss(ending: Ending): void;
  onSample(ticket: number, pid: number, stack: UnwoundStack): void;
  /** Charges the client's share of the unwinder's CPU time. */
  onCost(ms: number): void;
}

/** Waits for the promise, but no longer than this, and never fails. */
async function atMost(ms: number, promise: Promise<unknown> | undefined): Promise<void> {
  const waited = new AbortController();
  await Promise.race([promise?.catch(() => undefined), sleep(ms, waited.signal)]);
  waited.abort();
}

export class Unwinder {
  readonly #clients = new Map<number, { client: Client; uses: number }>();
  readonly #problems = new Map<number, string>();
  readonly #checks = setInterval(() => this.#check(), CHECK_INTERVAL_MS);
  /** The run, or else how the last one ended. */
  #state: UnwinderProcess | Ending = this.#spawn();
  #restart: NodeJS.Timeout | undefined;
  #restartMs = FIRST_RESTART_MS;
  #startedAtMs = performance.now();
  #lastNumber = 0;
  #starting = 0;
  #overdueFlushes = 0;

  get #process(): UnwinderProcess | undefined {
    return this.#state instanceof UnwinderProcess ? this.#state : undefined;
  }

  /** Resolves once the client has heard `onOpen` or `onLoss`. Disposing of the result ends its part. */
  async join(client: Client): Promise<Disposable> {
    do this.#lastNumber = (this.#lastNumber % MAX_CLIENT_NUMBER) + 1;
    while (this.#clients.has(this.#lastNumber));
    const number = this.#lastNumber;
    this.#clients.set(number, { client, uses: 0 });
    if (this.#state instanceof UnwinderProcess) await this.#open(this.#state, number, client);
    else client.onLoss({ ...this.#state, suspect: undefined });
    return { [Symbol.dispose]: () => void this.#clients.delete(number) };
  }

  /** Has processes read for the client of this number, which pays for that. */
  read(number: number, pids: number[]): void {
    const entry = this.#clients.get(number);
    if (entry) entry.uses += pids.length;
    for (const pid of pids) this.#process?.read(pid);
  }

  /** Waits a few seconds at most for the processes that have been asked for. */
  settle(): Promise<void> {
    return atMost(PATIENCE_MS / 12, this.#process?.ask({ op: "settle" }));
  }

  /** Waits until the finished stacks have arrived. If the unwinder hangs, only the first caller waits for it. */
  async flush(): Promise<void> {
    if (this.#overdueFlushes > 0) return;
    let isAnswered = false;
    const answer = this.#process?.ask({ op: "flush" }).catch(() => undefined);
    await atMost(
      PATIENCE_MS / 20,
      answer?.then(() => (isAnswered = true)),
    );
    if (!answer || isAnswered) return;
    this.#overdueFlushes++;
    void answer.then(() => this.#overdueFlushes--);
  }

  /** Says why part of a process cannot be unwound, such as a runtime of a version that is too new. */
  problemOf(pid: number): string | undefined {
    return this.#problems.get(pid);
  }

  async close(): Promise<void> {
    clearInterval(this.#checks);
    clearTimeout(this.#restart);
    await this.#process?.close();
  }

  #spawn(): UnwinderProcess {
    return new UnwinderProcess({
      onSample: (ticket, pid, stack) => {
        const entry = this.#clients.get(Math.floor(ticket / TICKETS_PER_CLIENT));
        if (entry) entry.uses++;
        entry?.client.onSample(ticket, pid, stack);
      },
      onRead: (pid, problem) => {
        if (problem) touch(this.#problems, pid, problem, MAX_PROBLEMS);
        else this.#problems.delete(pid);
      },
      onEnd: (ending) => this.#recover(ending),
    });
  }

  /** Loading the programs takes a second or more, once for a trace. Like a script's compilation, it is free. */
  async #open(process: UnwinderProcess, number: number, client: Client): Promise<void> {
    if (this.#starting++ === 0) this.#charge();
    const isCurrent = (): boolean => this.#state === process && this.#clients.has(number);
    try {
      for (const entry of client.entries) await process.ask({ op: "open", ...entry });
      if (!isCurrent()) return;
      client.onOpen(number);
      await this.settle();
      if (isCurrent()) client.onReady();
    } catch (error) {
      if (isCurrent())
        client.onLoss({ why: messageOf(error), suspect: undefined, hasStalled: false, isFinal: true });
    } finally {
      process.takeCpuMs();
      this.#starting--;
    }
  }

  #recover(ending: Ending): void {
    this.#state = ending;
    for (const { client } of this.#clients.values()) client.onLoss(ending);
    if (ending.isFinal) return;
    if (performance.now() - this.#startedAtMs > LONGEST_RESTART_MS) this.#restartMs = FIRST_RESTART_MS;
    this.#restart = setTimeout(() => {
      const process = this.#spawn();
      [this.#state, this.#startedAtMs] = [process, performance.now()];
      for (const [number, { client }] of this.#clients) void this.#open(process, number, client);
    }, this.#restartMs);
    this.#restartMs = Math.min(2 * this.#restartMs, LONGEST_RESTART_MS);
  }

  #check(): void {
    this.#process?.checkDeadlines();
    if (this.#starting === 0) this.#charge();
  }

  #charge(): void {
    const ms = this.#process?.takeCpuMs() ?? 0;
    const total = this.#clients.values().reduce((sum, { uses }) => sum + 1 + uses, 0);
    for (const entry of this.#clients.values()) {
      entry.client.onCost((ms * (1 + entry.uses)) / total);
      entry.uses = 0;
    }
  }
}
