// Pulls and checks each trace's package. Only the operator talks to registries, so agents need
// neither a route to them nor their passwords.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import { Signal } from "../../base/signal.ts";
import { aboutPackage, contentsOf, type Package, readPackage } from "../../catalogue/package-format.ts";
import { type PackagePolicy, trustedKeys } from "../../catalogue/package-policy.ts";
import { pinnedDigest, type Trace } from "../../crds/trace.ts";
import { loginsInSecrets } from "../../oci/credentials.ts";
import { parseReference, type Reference, repositoryName } from "../../oci/reference.ts";
import { Repository } from "../../oci/repository.ts";
import { checkSignature } from "../../oci/signatures.ts";

const SECRETS_FOLDER = "/etc/tracegadget/pull-secrets";
const MAX_HELD_BYTES = 128 * 1024 * 1024;
const MAX_PARALLEL_PULLS = 4;
export const PULL_RETRY_MS = 15_000;
/** A pull that waits keeps others from starting, so longer waits are left to the next pull. */
const MAX_WAIT_IN_PULL_MS = 5000;
const MAX_RETRY_AFTER_MS = 10 * 60_000;

export type Pull =
  | { state: "pulling" }
  | { state: "pulled"; package: Package }
  /** `transient` if the registry gave no answer, and so nothing is known against the package. */
  | { state: "failed"; message: string; transient: boolean };

interface Entry {
  reference: string;
  pull: Pull;
  busy: boolean;
  retryAtMs: number;
}

function secretFile(name: string): string {
  const path = join(SECRETS_FOLDER, name, ".dockerconfigjson");
  if (existsSync(path)) return path;
  throw new TraceError(
    "failed",
    `the pull secret ${name} is not in the chart's namespace, or has no .dockerconfigjson`,
  );
}

export class PackagePuller {
  /** Emitted when a pull has finished or failed. */
  readonly changed = new Signal();
  readonly #policy: PackagePolicy;
  /** By trace UID. Each trace resolves its tag for itself, and those with one digest share the content. */
  readonly #entries = new Map<string, Entry>();
  /** The repositories whose registries have asked us to wait, by name. That binds every trace that uses them. */
  readonly #pauses = new Map<string, { untilMs: number; error: TraceError }>();
  #running = 0;

  constructor(policy: PackagePolicy) {
    this.#policy = policy;
  }

  /** Returns the state of a trace's package, and starts a pull if one is due. */
  follow(trace: Trace, reference: string): Pull {
    const { uid } = trace.metadata;
    const known = this.#entries.get(uid);
    const entry: Entry =
      known?.reference === reference
        ? known
        : { reference, pull: { state: "pulling" }, busy: false, retryAtMs: 0 };
    this.#entries.set(uid, entry);
    const pinned = pinnedDigest(trace);
    // Another leader may have pinned a different digest meanwhile.
    if (entry.pull.state === "pulled" && pinned && pinned !== entry.pull.package.digest)
      Object.assign(entry, { pull: { state: "pulling" }, retryAtMs: 0 });
    const isDue = entry.pull.state !== "pulled" && !entry.busy && Date.now() >= entry.retryAtMs;
    if (isDue && this.#running < MAX_PARALLEL_PULLS) void this.#run(entry, pinned);
    return entry.pull;
  }

  forget(uid: string): void {
    this.#entries.delete(uid);
  }

  /** A package that has passed every check. */
  find(digest: string): Package | undefined {
    return this.#held().find((held) => held.digest === digest);
  }

  #held(): Package[] {
    return [
      ...new Set(
        this.#entries.values().flatMap(({ pull }) => (pull.state === "pulled" ? [pull.package] : [])),
      ),
    ];
  }

  async #run(entry: Entry, pinned: string | undefined): Promise<void> {
    entry.busy = true;
    this.#running++;
    try {
      entry.pull = {
        state: "pulled",
        package: await aboutPackage(entry.reference, () => this.#pull(entry.reference, pinned)),
      };
    } catch (error) {
      entry.pull = { state: "failed", message: messageOf(error), transient: hasCode(error, "unavailable") };
    }
    entry.retryAtMs = Date.now() + PULL_RETRY_MS;
    entry.busy = false;
    this.#running--;
    this.changed.emit();
  }

  async #pull(text: string, pinned: string | undefined): Promise<Package> {
    const reference = parseReference(text);
    const keys = trustedKeys(this.#policy, reference);
    const name = repositoryName(reference);
    for (const [paused, { untilMs }] of this.#pauses) if (untilMs <= Date.now()) this.#pauses.delete(paused);
    const pause = this.#pauses.get(name);
    if (pause) throw pause.error;
    const repository = this.#open(reference);
    try {
      return await this.#fetch(repository, reference.digest ?? pinned ?? reference.tag ?? "", keys);
    } catch (error) {
      const untilMs = Math.min(repository.notBeforeMs, Date.now() + MAX_RETRY_AFTER_MS);
      if (hasCode(error, "unavailable") && untilMs > Date.now()) this.#pauses.set(name, { untilMs, error });
      throw error;
    }
  }

  #open(reference: Reference): Repository {
    const { pullSecrets, plainHttp, certificateAuthority } = this.#policy;
    return new Repository(reference, {
      logins: () => loginsInSecrets(pullSecrets.map(secretFile), reference),
      plainHttp: plainHttp.includes(reference.registry),
      certificates: certificateAuthority ? [certificateAuthority] : [],
      maxWaitMs: MAX_WAIT_IN_PULL_MS,
      warn: (message) => log.warn({ repository: repositoryName(reference) }, message),
      advice: {
        login: "an administrator can add a secret to the chart's packages.pullSecrets",
        plainHttp: "an administrator can add it to the chart's packages.plainHttp",
        certificate: "an administrator can add its CA to the chart's packages.certificateAuthority",
      },
    });
  }

  async #fetch(
    repository: Repository,
    version: string,
    keys: ReturnType<typeof trustedKeys>,
  ): Promise<Package> {
    // Ask even if the package is already held: another repository's copy does not show that this repository
    // has it.
    const digest = await repository.resolve(version);
    if (keys !== "unsigned") await checkSignature(repository, digest, keys);
    const shared = this.find(digest);
    if (shared) return shared;
    const heldBytes = this.#held()
      .flatMap(contentsOf)
      .reduce((sum, { length }) => sum + length, 0);
    if (heldBytes > MAX_HELD_BYTES)
      throw new TraceError("unavailable", "other packages fill the operator's 128 MiB; delete some traces");
    return readPackage(repository, digest);
  }
}
