// One repository of a registry (OCI distribution specification 1.1).
import { TraceError } from "../base/error.ts";
import {
  type ContentSource,
  checkDigest,
  digestOf,
  INDEX_TYPE,
  MANIFEST_TYPE,
  MAX_DOCUMENT_BYTES,
  MAX_LISTING_BYTES,
  mediaTypeOf,
} from "./content.ts";
import { DIGEST_PATTERN, type Reference } from "./reference.ts";
import { type Referrer, referrerPages } from "./referrers.ts";
import { type Access, Session } from "./session.ts";
import { resolveUrl } from "./transport.ts";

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
  /** The manifest that `resolve` fetched. Docker Hub counts each fetch against the user's quota. */
  #top: { digest: string; bytes: Buffer } | undefined;

  constructor(reference: Reference, access: Access, actions: "pull" | "pull,push" = "pull") {
    this.#session = new Session(reference, access, actions);
  }

  /** The time before which the registry has asked not to be called again. */
  get notBeforeMs(): number {
    return this.#session.notBeforeMs;
  }

  async read(kind: "manifests" | "blobs", digest: string, maxBytes: number): Promise<Buffer> {
    if (kind === "manifests" && this.#top?.digest === digest) return this.#top.bytes;
    const bytes = await this.#get(`${kind}/${digest}`, maxBytes);
    if (!bytes) throw new TraceError("not-found", `the registry does not have ${digest}`);
    return checkDigest(bytes, digest);
  }

  /**
   * Fetches the manifest that a tag or a digest names, and returns its digest. That is computed from the bytes,
   * because a digest that the registry merely states proves nothing.
   */
  async resolve(name: string): Promise<string> {
    const bytes = DIGEST_PATTERN.test(name)
      ? await this.read("manifests", name, MAX_DOCUMENT_BYTES)
      : await this.#get(`manifests/${name}`, MAX_DOCUMENT_BYTES);
    if (!bytes) throw new TraceError("not-found", `the registry has no tag ${name} in that repository`);
    this.#top = { digest: digestOf(bytes), bytes };
    return this.#top.digest;
  }

  /** The list of signatures or referrers under a tag, if there is one. */
  tagged(tag: string): Promise<Buffer | undefined> {
    return this.#get(`manifests/${tag}`, MAX_LISTING_BYTES);
  }

  referrerPages(digest: string): AsyncGenerator<Referrer[]> {
    return referrerPages(this.#session, digest);
  }

  async putBlob(bytes: Buffer, mayStartAgain = true): Promise<void> {
    const digest = digestOf(bytes);
    if ((await this.#get(`blobs/${digest}`, 0, "HEAD")) !== undefined) return;
    const started = await this.#session.send("blobs/uploads/", { method: "POST", body: Buffer.alloc(0) });
    this.#session.bodyOf(started);
    if (!started.headers.location) throw new TraceError("failed", "the registry did not say where to upload");
    const url = resolveUrl(started.headers.location, started.url);
    url.searchParams.set("digest", digest);
    const headers = { "content-type": "application/octet-stream" };
    const answer = await this.#session.send(url.href, { method: "PUT", headers, body: bytes });
    // An attempt that broke off may have finished or spoiled the upload, which the registry then no longer takes.
    if (mayStartAgain && [400, 404, 416].includes(answer.status)) await this.putBlob(bytes, false);
    else this.#session.bodyOf(answer);
  }

  async putManifest(bytes: Buffer, name = digestOf(bytes)): Promise<void> {
    const headers = { "content-type": mediaTypeOf(bytes) };
    this.#session.bodyOf(
      await this.#session.send(`manifests/${name}`, { method: "PUT", headers, body: bytes }),
    );
  }

  async #get(path: string, maxBytes: number, method = "GET"): Promise<Buffer | undefined> {
    const answer = await this.#session.send(path, { method, headers: { accept: ACCEPTED }, maxBytes });
    return answer.status === 404 ? undefined : this.#session.bodyOf(answer);
  }
}
