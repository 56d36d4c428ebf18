import { AsyncResource } from "node:async_hooks";

interface Instance<Service> {
  service: Promise<Service>;
  users: number;
}

/** A service that is made for its first user, and closed after its last, so that an idle process holds nothing. */
export class Shared<Service extends { close(): Promise<void> | void }> {
  readonly #create: () => Promise<Service>;
  #current: Instance<Service> | undefined;

  /** `create` runs in the caller's async context, so the service's work is not taken for its first user's. */
  constructor(create: () => Promise<Service>) {
    this.#create = AsyncResource.bind(create);
  }

  /** The service stays open at least until `resources` is disposed of. */
  use(resources: AsyncDisposableStack): Promise<Service> {
    resources.defer(() => this.#release(instance));
    const instance = (this.#current ??= this.#start());
    instance.users++;
    return instance.service;
  }

  #start(): Instance<Service> {
    const instance = { service: this.#create(), users: 0 };
    // The failure goes to those who are waiting, and the next user tries again.
    instance.service.catch(() => this.#retire(instance));
    return instance;
  }

  #retire(instance: Instance<Service>): void {
    if (this.#current === instance) this.#current = undefined;
  }

  async #release(instance: Instance<Service>): Promise<void> {
    if (--instance.users > 0) return;
    this.#retire(instance);
    await (await instance.service.catch(() => undefined))?.close();
  }
}
