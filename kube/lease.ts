// Leader election on a Lease, by client-go's rules: expiry is judged by our own clock alone.
import { hasCode, messageOf } from "../base/error.ts";
import { log } from "../base/service.ts";
import { Signal } from "../base/signal.ts";
import { sleep } from "../base/timing.ts";
import type { KubeClient } from "./client.ts";
import { ContactClock } from "./contact-clock.ts";

const LEASE_SECONDS = 15;
/** We stop leading well before another candidate may take over. */
const RENEW_DEADLINE_MS = 10_000;
const RETRY_MS = 2000;

interface Lease {
  metadata: { resourceVersion: string };
  spec?: { holderIdentity?: string; acquireTime?: string; leaseTransitions?: number };
}

export class LeaderElection {
  readonly elected = new Signal();
  /** Advances while this replica leads, because each renewal shows that the API server accepts writes. */
  readonly clock = new ContactClock();
  readonly #client: KubeClient;
  readonly #path: string;
  readonly #identity: string;
  readonly #stop = new AbortController();
  readonly #create: () => Promise<void>;
  #campaign: Promise<void> | undefined;
  /** The last version of the Lease that named a holder, and when we first saw that version. */
  #observed = { resourceVersion: "", holder: "", atMs: 0 };
  #renewedAtMs = Number.NEGATIVE_INFINITY;

  /** `create` makes an empty Lease when there is none. */
  constructor(
    client: KubeClient,
    { namespace, name }: { namespace: string; name: string },
    identity: string,
    create: () => Promise<void>,
  ) {
    this.#create = create;
    this.#client = client;
    this.#path = `/apis/coordination.k8s.io/v1/namespaces/${namespace}/leases/${name}`;
    this.#identity = identity;
  }

  get isLeader(): boolean {
    return performance.now() - this.#renewedAtMs < RENEW_DEADLINE_MS;
  }

  start(): void {
    this.#campaign = this.#run();
  }

  /** Gives the lease up, so that another replica takes over at once. */
  async resign(): Promise<void> {
    this.#stop.abort();
    await this.#campaign;
    if (!this.isLeader) return;
    this.#renewedAtMs = Number.NEGATIVE_INFINITY;
    try {
      const lease = await this.#client.get<Lease>(this.#path);
      if (lease.spec?.holderIdentity !== this.#identity) return;
      await this.#client.send("PUT", this.#path, { ...lease, spec: { ...lease.spec, holderIdentity: "" } });
    } catch (error) {
      log.warn(`cannot release the lease, so it will expire: ${messageOf(error)}`);
    }
  }

  async #run(): Promise<void> {
    while (!this.#stop.signal.aborted) {
      await this.#tryToHold().catch((error: unknown) => {
        if (!hasCode(error, "conflict")) log.warn(`leader election: ${messageOf(error)}`);
      });
      await sleep(RETRY_MS, this.#stop.signal);
    }
  }

  async #tryToHold(): Promise<void> {
    const startedMs = performance.now();
    const lease = await this.#client.get<Lease>(this.#path).catch(async (error: unknown) => {
      if (!hasCode(error, "not-found")) throw error;
      await this.#create();
      return this.#client.get<Lease>(this.#path);
    });
    const { resourceVersion } = lease.metadata;
    const { holderIdentity, acquireTime, leaseTransitions = 0 } = lease.spec ?? {};
    // A released Lease has an empty holder. A new one has none, and whoever held the former may still be leading.
    if (holderIdentity !== undefined && resourceVersion !== this.#observed.resourceVersion)
      this.#observed = { resourceVersion, holder: holderIdentity, atMs: performance.now() };
    const { holder, atMs } = this.#observed;
    if (holder && holder !== this.#identity && performance.now() - atMs < LEASE_SECONDS * 1000) {
      this.#renewedAtMs = Number.NEGATIVE_INFINITY;
      return;
    }
    const ours = holderIdentity === this.#identity;

    // A Lease's times need exactly six fractional digits.
    const now = new Date().toISOString().replace("Z", "000Z");
    await this.#client.send("PUT", this.#path, {
      ...lease,
      spec: {
        holderIdentity: this.#identity,
        leaseDurationSeconds: LEASE_SECONDS,
        acquireTime: ours ? acquireTime : now,
        renewTime: now,
        leaseTransitions: leaseTransitions + (ours ? 0 : 1),
      },
    });
    this.clock.touch();
    const wasLeader = this.isLeader;
    this.#renewedAtMs = startedMs;
    if (wasLeader) return;
    log.info("leading");
    this.elected.emit();
  }
}
