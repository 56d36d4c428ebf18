import { Helper } from "./helper.ts";

export const MAX_HELPERS = 128;
export const MAX_HELPERS_PER_NAMESPACE = 32;
/**
 * The most helpers that work at once. A helper stops counting after `WAITING_AFTER_MS`, when it is assumed to
 * be waiting on a file system.
 */
const MAX_WORKING = 2;
const WAITING_AFTER_MS = 50;

interface Claim {
  /** The container's Kubernetes namespace. It is empty until the container has been identified. */
  namespace(): string;
  grant(): void;
}

/** Lends file helpers to requests, and limits how many helpers unresponsive file systems can tie up. */
export class HelperPool {
  readonly #claims = new Set<Claim>();
  /** The claims that hold a helper, each with the namespace that it counts against. */
  readonly #granted = new Map<Claim, string>();
  readonly #working = new Set<Claim>();
  #idle: Helper[] = [];

  /** Whether the namespace, or the whole node, has reached its limit of helpers. */
  isExhausted(namespace: string): boolean {
    if (this.#granted.size < MAX_HELPERS_PER_NAMESPACE) return false;
    const own = this.#granted.values().filter((holder) => holder === namespace);
    return this.#granted.size >= MAX_HELPERS || [...own].length >= MAX_HELPERS_PER_NAMESPACE;
  }

  /**
   * Waits in line for a helper, and runs `work` with it. `onClaim` receives a function that cancels the wait,
   * in which case this rejects.
   */
  async use<Result>(
    namespace: () => string,
    onClaim: (withdraw: (reason: Error) => void) => void,
    work: (helper: Helper) => Promise<Result>,
  ): Promise<Result> {
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const claim = { namespace, grant: resolve };
    this.#claims.add(claim);
    onClaim((reason) => this.#claims.delete(claim) && reject(reason));
    this.grant();
    await promise;
    const timer = setTimeout(() => this.#working.delete(claim) && this.grant(), WAITING_AFTER_MS);
    let helper: Helper | undefined;
    try {
      this.#idle = this.#idle.filter(({ isUsable }) => isUsable);
      helper = this.#idle.pop() ?? new Helper();
      return await work(helper);
    } finally {
      clearTimeout(timer);
      if (helper && this.#idle.push(helper) > MAX_WORKING) this.#idle.shift()?.dismiss();
      this.#working.delete(claim);
      this.#granted.delete(claim);
      this.grant();
    }
  }

  dismissIdle(): void {
    for (const helper of this.#idle.splice(0)) helper.dismiss();
  }

  /**
   * Gives helpers to the waiting claims that may have one. Call this when a claim's namespace has changed.
   */
  grant(): void {
    for (const claim of this.#claims) {
      if (this.#working.size >= MAX_WORKING) return;
      if (this.isExhausted(claim.namespace())) continue;
      this.#claims.delete(claim);
      this.#granted.set(claim, claim.namespace());
      this.#working.add(claim);
      claim.grant();
    }
  }
}
