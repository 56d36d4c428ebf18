// Shares the file helpers out, and bounds how many of them file systems can hold.
import { Helper } from "./helper.ts";

export const MAX_HELPERS = 128;
export const MAX_HELPERS_PER_NAMESPACE = 32;
/** More run at once only while others wait on a file system. */
const MAX_WORKING = 2;
const WAITING_AFTER_MS = 50;

interface Claim {
  /** It is empty until the container has a name. */
  namespace(): string;
  grant(): void;
}

export class HelperPool {
  readonly #claims = new Set<Claim>();
  /** With the namespace that each counts against. */
  readonly #granted = new Map<Claim, string>();
  readonly #working = new Set<Claim>();
  #idle: Helper[] = [];

  /** Whether a claim must wait for a helper that a file system holds. */
  isExhausted(namespace: string): boolean {
    if (this.#granted.size < MAX_HELPERS_PER_NAMESPACE) return false;
    const own = this.#granted.values().filter((holder) => holder === namespace);
    return this.#granted.size >= MAX_HELPERS || [...own].length >= MAX_HELPERS_PER_NAMESPACE;
  }

  /** Waits for a helper, in order. `onClaim` gets the function that gives up waiting, which rejects. */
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

  /** Call when a claim's namespace has changed. */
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
