// A folder in the OCI image layout, which skopeo and others read too.
import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { isSystemError, messageOf, TraceError } from "../base/error.ts";
import { type ContentSource, checkDigest, type Descriptor, digestOf, parseListing } from "./content.ts";

const NAME_ANNOTATION = "org.opencontainers.image.ref.name";

export class Layout implements ContentSource {
  readonly folder: string;

  constructor(folder: string) {
    this.folder = folder;
  }

  /** Checks the digest each time, so that a damaged file is never used. */
  async read(_kind: string, digest: string): Promise<Buffer> {
    try {
      return checkDigest(await readFile(this.#pathOf(digest)), digest);
    } catch (error) {
      if (!isSystemError(error, "ENOENT")) throw error;
      throw new TraceError("malformed", `it is corrupt: ${digest} is missing`);
    }
  }

  entries(): Map<string, Descriptor> {
    const path = join(this.folder, "index.json");
    try {
      const listed = existsSync(path) ? parseListing(readFileSync(path)).manifests : [];
      return new Map(listed?.map((entry) => [entry.annotations[NAME_ANNOTATION] ?? entry.digest, entry]));
    } catch (error) {
      throw new TraceError(
        "failed",
        `cannot read ${path} (${messageOf(error)}); move it away to start afresh`,
      );
    }
  }

  /** The name is written last, so that an interruption leaves no name without content. */
  save(name: string, top: Descriptor, contents: Iterable<Buffer>): void {
    for (const bytes of contents) this.#write(this.#pathOf(digestOf(bytes)), bytes);
    this.#write(join(this.folder, "oci-layout"), JSON.stringify({ imageLayoutVersion: "1.0.0" }));
    const entry = { ...top, annotations: { ...top.annotations, [NAME_ANNOTATION]: name } };
    const manifests = [...this.entries().set(name, entry).values()];
    this.#write(join(this.folder, "index.json"), JSON.stringify({ schemaVersion: 2, manifests }));
  }

  #pathOf(digest: string): string {
    return join(this.folder, "blobs", ...digest.split(":"));
  }

  #write(path: string, content: Buffer | string): void {
    const temporary = `${path}.${randomUUID()}`;
    try {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(temporary, content);
      renameSync(temporary, path);
    } catch (error) {
      throw new TraceError("failed", `cannot write to ${this.folder}: ${messageOf(error)}`);
    }
  }
}
