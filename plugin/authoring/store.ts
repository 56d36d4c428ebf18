// The local store holds the packages that the user has built or pulled on this machine.
import { homedir } from "node:os";
import { join } from "node:path";
import { hasCode, TraceError } from "../../base/error.ts";
import { contentsOf, type Package, readPackage } from "../../catalogue/package-format.ts";
import { descriptorOf, mediaTypeOf } from "../../oci/content.ts";
import { Layout } from "../../oci/layout.ts";
import { formatReference, type Reference, repositoryName } from "../../oci/reference.ts";

const TRUST_ANNOTATION = "dev.tracegadget.trust";

/** How a package came into the store. An unchecked package runs only with `--key` or `--allow-unsigned`. */
export type Trust = "built" | "signed" | "unchecked";

export interface Stored {
  package: Package;
  trust: Trust;
}

export function store(): Layout {
  const { TRACEGADGET_STORE, XDG_DATA_HOME } = process.env;
  return new Layout(
    TRACEGADGET_STORE || join(XDG_DATA_HOME || join(homedir(), ".local/share"), "tracegadget/packages"),
  );
}

export function savePackage(reference: Reference, { package: saved, trust }: Stored): void {
  const top = saved.documents.at(-1) ?? Buffer.alloc(0);
  const descriptor = { ...descriptorOf(mediaTypeOf(top), top), annotations: { [TRUST_ANNOTATION]: trust } };
  store().save(formatReference(reference), descriptor, contentsOf(saved));
}

export async function storedPackage(reference: Reference): Promise<Stored | undefined> {
  const layout = store();
  const entries = layout.entries();
  const inRepository = (name: string): boolean =>
    name.replace(/(?::[^:/]*)?(?:@.*)?$/, "") === repositoryName(reference);
  const entry =
    entries.get(formatReference(reference)) ??
    entries.entries().find(([name, { digest }]) => digest === reference.digest && inRepository(name))?.[1];
  if (!entry) return undefined;
  const trust = entry.annotations?.[TRUST_ANNOTATION];
  try {
    return {
      package: await readPackage(layout, entry.digest),
      trust: trust === "built" || trust === "signed" ? trust : "unchecked",
    };
  } catch (error) {
    if (!hasCode(error, "malformed")) throw error;
    throw new TraceError("malformed", `in ${layout.folder} ${error.message}; build or pull it again`);
  }
}
