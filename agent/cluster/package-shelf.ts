import { Signal } from "../../base/signal.ts";
import type { Gadget } from "../../catalogue/catalogue.ts";
import { gadgetIn, readPackage } from "../../catalogue/package-format.ts";
import { sourceOf } from "../../oci/content.ts";

/** Holds the gadget packages that the operator has delivered, for as long as some trace is pinned to them. */
export class PackageShelf {
  readonly stocked = new Signal();
  readonly #gadgets = new Map<string, Gadget>();
  #pinned: ReadonlySet<string> = new Set();

  get(digest: string): Gadget | undefined {
    return this.#gadgets.get(digest);
  }

  keepOnly(pinned: ReadonlySet<string>): void {
    this.#pinned = pinned;
    for (const digest of this.#gadgets.keys()) if (!pinned.has(digest)) this.#gadgets.delete(digest);
  }

  async receive(digest: string, contents: Buffer[]): Promise<void> {
    const gadget = gadgetIn(await readPackage(sourceOf(contents), digest));
    if (!this.#pinned.has(digest)) return;
    this.#gadgets.set(digest, gadget);
    this.stocked.emit();
  }
}
