// Limits how many streams a replica serves, and how much memory they may hold while their readers lag.
import { TraceError } from "../../base/error.ts";
import { FairPool } from "../../base/fair-pool.ts";
import { warnOfOverload } from "./overload.ts";

const DEFAULT_MEMORY_BYTES = 512 * 1024 * 1024;
/** The part of the operator's memory limit that streams may use. That is 96 MiB by default. */
const STREAMS_PORTION = 3 / 16;
/** An idle stream's own cost, which makes 1,024 the most that a replica serves by default. */
const STREAM_BYTES = 96 * 1024;

/** These apply to a Helm release whose values date from before the chart had these settings. */
export const DEFAULT_STREAM_LIMITS = { streamsPerUser: 32, streamsPerNamespace: 64 };

type StreamLimits = typeof DEFAULT_STREAM_LIMITS;

export interface Place {
  /** Says how many bytes the stream holds now. */
  hold: (bytes: number) => void;
  leave(): void;
}

class Tally {
  readonly #counts = new Map<string, number>();

  of(name: string): number {
    return this.#counts.get(name) ?? 0;
  }

  add(name: string, change: number): void {
    const count = this.of(name) + change;
    if (count > 0) this.#counts.set(name, count);
    else this.#counts.delete(name);
  }
}

export class StreamPlaces {
  readonly #limits: StreamLimits;
  readonly #byUser = new Tally();
  /** Namespaces are limited as well as users, because a tenant can make any number of service accounts. */
  readonly #byNamespace = new Tally();
  readonly #bytes: FairPool;

  constructor(limits: StreamLimits, memoryBytes = DEFAULT_MEMORY_BYTES) {
    this.#bytes = new FairPool(memoryBytes * STREAMS_PORTION);
    this.#limits = limits;
  }

  /**
   * Reserves a place for a stream, or throws if a limit is reached. `drop` is called if the stream is
   * evicted, and must close it. The reader then resumes from its cursors, so the eviction itself loses
   * nothing.
   */
  take(user: string | undefined, namespace: string | undefined, drop: () => void): Place {
    const refuse = (who: string, limit: keyof StreamLimits): never => {
      throw new TraceError(
        "unavailable",
        `${who} has ${this.#limits[limit]} streams open already; close one (the chart's gateway.${limit})`,
      );
    };
    if (user && this.#byUser.of(user) >= this.#limits.streamsPerUser)
      refuse(`user "${user}"`, "streamsPerUser");
    if (namespace && this.#byNamespace.of(namespace) >= this.#limits.streamsPerNamespace)
      refuse(`namespace ${namespace}`, "streamsPerNamespace");
    const count = (change: number): void => {
      if (user) this.#byUser.add(user, change);
      if (namespace) this.#byNamespace.add(namespace, change);
    };
    count(1);
    const owner = namespace ? `namespace ${namespace}` : `user ${user ?? "of a port-forward"}`;
    const share = this.#bytes.open(owner, () => {
      drop();
      warnOfOverload("streams", owner);
    });
    share.resize(STREAM_BYTES);
    return {
      hold: (bytes) => share.resize(STREAM_BYTES + bytes),
      leave: () => {
        count(-1);
        share.release();
      },
    };
  }
}
