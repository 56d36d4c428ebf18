// One repository of a registry (OCI distribution specification 1.1).
import { TraceError } from "../base/error.ts";
import {
  type ContentSource,
  checkDigest,
  digestOf,
  INDEX_TYPE,
  type Listing,
  MANIFEST_TYPE,
  MAX_DOCUMENT_BYTES,
  mediaTypeOf,
  parseListing,
} from "./content.ts";
import type { Reference } from "./reference.ts";
import { type Access, Session } from "./session.ts";

// Docker's types are accepted too, so that a reference to an ordinary image is fetched and can be reported as
// such.
const ACCEPTED = [
  INDEX_TYPE,
  MANIFEST_TYPE,
  "application/vnd.docker.distribution.manifest.v2+json",
  "application/vnd.docker.distribution.manifest.list.v2+json",
].join(", ");

export class Repository implements ContentSource {
  readonly #session: Session;

  constructor(reference: Reference, access: Access, actions: "pull" | "pull,push" = "pull") {
    this.#session = new Session(reference, access, actions);
  }

  async read(kind: "manifests" | "blobs", digest: string, maxBytes: number): Promise<Buffer> {
    const bytes = await this.#get(`${kind}/${digest}`, maxBytes);
    if (!bytes) throw new TraceError("not-found", `the registry does not have ${digest}`);
    return checkDigest(bytes, digest);
  }

  /**
   * Computes the digest from the manifest's bytes, because a digest that the registry merely states proves
   * nothing.
   */
  async digestOfTag(tag: string): Promise<string> {
    const bytes = await this.#get(`manifests/${tag}`, MAX_DOCUMENT_BYTES);
    if (!bytes) throw new TraceError("not-found", `the registry has no tag ${tag} in that repository`);
    return digestOf(bytes);
  }

  /** Undefined if there is nothing at this path, such as manifests/TAG. */
  async listing(path: string): Promise<Listing | undefined> {
    const bytes = await this.#get(path, MAX_DOCUMENT_BYTES);
    return bytes && parseListing(bytes);
  }

  async putBlob(bytes: Buffer): Promise<void> {
    const digest = digestOf(bytes);
    if ((await this.#session.send(`blobs/${digest}`, { method: "HEAD" })).ok) return;
    const started = await this.#session.send("blobs/uploads/", { method: "POST", body: Buffer.alloc(0) });
    const location = started.headers.get("location");
    if (!location) throw new TraceError("failed", "the registry did not say where to upload");
    const url = new URL(location, started.url);
    url.searchParams.set("digest", digest);
    const headers = { "content-type": "application/octet-stream" };
    await this.#session.send(url.href, { method: "PUT", headers, body: bytes });
  }

  async putManifest(bytes: Buffer, name = digestOf(bytes)): Promise<void> {
    const headers = { "content-type": mediaTypeOf(bytes) };
    await this.#session.send(`manifests/${name}`, { method: "PUT", headers, body: bytes });
  }

  async #get(path: string, maxBytes: number): Promise<Buffer | undefined> {
    const response = await this.#session.send(path, { headers: { accept: ACCEPTED } });
    if (response.ok) return this.#session.body(response, maxBytes);
    await response.body?.cancel();
    return undefined;
  }
}
