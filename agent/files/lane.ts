import { closeSync } from "node:fs";
import { TraceError } from "../../base/error.ts";
import { Serial } from "../../base/serial.ts";
import { afterListening, Stall } from "../../base/stall.ts";
import type { Reply, Request } from "./helper.ts";
import { HelperPool, MAX_HELPERS, MAX_HELPERS_PER_NAMESPACE } from "./helper-pool.ts";

export const FILE_DEADLINE_MS = 5000;
/**
 * Answers that each meet the deadline could still add up to any delay. So the time spent on slow answers is
 * summed over a period, and a lane that exceeds `MAX_SLOW_MS` is paused for the rest of that period.
 */
const SLOW_ANSWER_MS = 100;
const MAX_SLOW_MS = 15_000;
const SLOW_PERIOD_MS = 30_000;
const ADVICE = "check its volumes and its image's store. Its files are read again";

const pool = new HelperPool();
const lanes = new Map<string, Lane>();

/**
 * The queue of requests for one container's files, from all traces. Requests run one at a time, so an
 * unresponsive file system ties up only one helper for each container, and no other container's requests wait
 * behind it.
 */
export class Lane {
  readonly #key: string;
  readonly #turns = new Serial();
  readonly #waiting = new Set<(stall: Stall) => void>();
  #namespace = "";
  #users = 0;
  #queued = 0;
  #stall: Stall | undefined;
  #slow = { ms: 0, untilMs: 0 };
  /** Ends the request that is under way, as far as the kernel allows. */
  #abandon: (() => void) | undefined;

  private constructor(key: string) {
    this.#key = key;
  }

  /** Returns a container's lane, and creates it if need be. Call `leave` when done with it. */
  static join(key: string): Lane {
    const lane = lanes.get(key) ?? new Lane(key);
    lanes.set(key, lane);
    lane.#users++;
    return lane;
  }

  setNamespace(namespace: string): void {
    if (namespace === this.#namespace) return;
    this.#namespace = namespace;
    pool.grant();
  }

  leave(): void {
    this.#users--;
    this.#tidy();
  }

  /** Queues a request. Rejects with a `Stall` if this request or an earlier one is overdue. */
  call(request: Request): Promise<Reply> {
    if (this.#stall) return Promise.reject(this.#stall);
    const { promise, resolve, reject } = Promise.withResolvers<Reply>();
    this.#waiting.add(reject);
    this.#enqueue(async () => {
      if (!this.#waiting.has(reject)) return;
      const reply = await this.#perform(request, () => {
        // Do not send a request whose caller has given up: its descriptors may have been closed and their
        // numbers reused.
        if (!this.#waiting.has(reject)) throw new TraceError("unavailable", "nobody waits for it");
      }).catch(reject);
      if (this.#waiting.delete(reject) && reply) resolve(reply);
      else if (reply?.fd !== undefined) void this.close(reply.fd);
      if (reply) this.#countWait(reply.waitedMs);
    });
    return promise;
  }

  /** Resolves once the descriptor is closed, or the lane has stalled, in which case it is closed afterwards. */
  close(fd: number): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const stopWaiting = (): void => resolve();
    if (this.#stall) resolve();
    else this.#waiting.add(stopWaiting);
    this.#enqueue(async () => {
      let isHandedOver = false;
      const request: Request = { operation: "close", purpose: "close a file", descriptors: [fd] };
      await this.#perform(request, () => (isHandedOver = true)).catch(() => isHandedOver || closeSync(fd));
      this.#waiting.delete(stopWaiting);
    }, resolve);
    return promise;
  }

  #enqueue(turn: () => Promise<void>, afterwards?: () => void): void {
    this.#queued++;
    void this.#turns.run(async () => {
      await turn();
      this.#queued--;
      this.#tidy();
      afterwards?.();
    });
  }

  #tidy(): void {
    if (this.#users > 0) return;
    // An overdue request is abandoned only when no trace uses the lane. Until then, its answer is how we
    // learn that the file system has recovered.
    if (this.#stall) this.#abandon?.();
    if (this.#queued > 0) return;
    lanes.delete(this.#key);
    if (lanes.size === 0) pool.dismissIdle();
  }

  async #perform(request: Request, onStart: () => void): Promise<Reply> {
    const over = Promise.withResolvers<void>();
    let stall: Stall | undefined;
    const giveUp = (message: string): void => this.#giveUp((stall = new Stall(message, over.promise)));
    const awaitHelper = (): (() => void) =>
      afterListening(FILE_DEADLINE_MS, () => {
        if (!pool.isExhausted(this.#namespace)) cancel = awaitHelper();
        else
          giveUp(
            "its files cannot be read, as other containers' file systems do not answer and hold all the helpers " +
              `(${MAX_HELPERS_PER_NAMESPACE} for a namespace, ${MAX_HELPERS} for a node); it is traced when one is free`,
          );
      });
    let cancel = awaitHelper();
    const onClaim = (withdraw: (reason: Error) => void): void => {
      // A descriptor that is to be closed waits for its helper, however long that takes.
      if (request.operation !== "close")
        this.#abandon = () => withdraw(new TraceError("unavailable", "no trace needs it"));
    };
    try {
      return await pool.use(
        () => this.#namespace,
        onClaim,
        (helper) => {
          cancel();
          cancel = afterListening(FILE_DEADLINE_MS, () =>
            giveUp(
              `its file system has not answered a request to ${request.purpose} for ${FILE_DEADLINE_MS / 1000}s; ${ADVICE} when it answers`,
            ),
          );
          this.#abandon = () => helper.dismiss();
          onStart();
          return helper.call(request);
        },
      );
    } finally {
      cancel();
      this.#abandon = undefined;
      if (this.#stall === stall) this.#stall = undefined;
      over.resolve();
    }
  }

  #countWait(waitedMs: number): void {
    // An overdue answer has been reported already.
    if (waitedMs < SLOW_ANSWER_MS || waitedMs >= FILE_DEADLINE_MS) return;
    const nowMs = performance.now();
    if (nowMs > this.#slow.untilMs) this.#slow = { ms: 0, untilMs: nowMs - waitedMs + SLOW_PERIOD_MS };
    this.#slow.ms += waitedMs;
    if (this.#slow.ms < MAX_SLOW_MS) return;
    const over = Promise.withResolvers<void>();
    const stall = new Stall(
      `its file system has kept us waiting for ${MAX_SLOW_MS / 1000}s out of ${SLOW_PERIOD_MS / 1000}; ${ADVICE} after a pause`,
      over.promise,
    );
    setTimeout(() => {
      if (this.#stall === stall) this.#stall = undefined;
      over.resolve();
    }, this.#slow.untilMs - nowMs).unref();
    this.#giveUp(stall);
  }

  #giveUp(stall: Stall): void {
    this.#stall = stall;
    for (const stopWaiting of this.#waiting) stopWaiting(stall);
    this.#waiting.clear();
    this.#tidy();
  }
}
