// Content that is named by its digest, and the documents that list it (OCI image specification 1.1).
import { createHash } from "node:crypto";
import * as z from "zod";
import { messageOf, TraceError } from "../base/error.ts";
import { checkSchema } from "../base/schema-check.ts";
import { DIGEST_PATTERN } from "./reference.ts";

export const INDEX_TYPE = "application/vnd.oci.image.index.v1+json";
export const MANIFEST_TYPE = "application/vnd.oci.image.manifest.v1+json";
export const MAX_DOCUMENT_BYTES = 256 * 1024;
/** The limit for a list of signatures or referrers. Registries are asked to accept manifests of this size. */
export const MAX_LISTING_BYTES = 4 * 1024 * 1024;

const annotations = z.record(z.string(), z.string()).default({});

const descriptor = z.looseObject({
  mediaType: z.string(),
  digest: z.string().regex(DIGEST_PATTERN, "must be a sha256 digest"),
  size: z.int().min(0),
  annotations,
});

/** An index or a manifest. */
const listing = z.looseObject({
  manifests: z.array(descriptor).nullish(),
  config: descriptor.optional(),
  layers: z.array(descriptor).nullish(),
  annotations,
});

export type Descriptor = z.input<typeof descriptor>;
export type Listing = z.output<typeof listing>;

export interface ContentSource {
  /** A registry keeps indexes and manifests apart from what they list. */
  read(kind: "manifests" | "blobs", digest: string, maxBytes: number): Promise<Buffer>;
}

export function digestOf(bytes: Buffer): string {
  return `sha256:${createHash("sha256").update(bytes).digest("hex")}`;
}

export function descriptorOf(mediaType: string, bytes: Buffer): Descriptor {
  return { mediaType, digest: digestOf(bytes), size: bytes.length };
}

export function checkDigest(bytes: Buffer, digest: string): Buffer {
  if (digestOf(bytes) !== digest)
    throw new TraceError("malformed", `it is corrupt: the content of ${digest} has another digest`);
  return bytes;
}

/** Undefined if the bytes are not JSON of this shape. */
export function parseJsonAs<Schema extends z.ZodType>(
  schema: Schema,
  bytes: Buffer | undefined,
): z.output<Schema> | undefined {
  try {
    return schema.parse(JSON.parse(String(bytes)));
  } catch {
    return undefined;
  }
}

export function parseListing(bytes: Buffer): Listing {
  try {
    return checkSchema(listing, JSON.parse(bytes.toString()), "OCI manifest");
  } catch (error) {
    throw new TraceError("malformed", `it is corrupt: ${messageOf(error)}`);
  }
}

export function mediaTypeOf(document: Buffer): string {
  return parseListing(document).manifests ? INDEX_TYPE : MANIFEST_TYPE;
}

export function sourceOf(contents: Iterable<Buffer>): ContentSource {
  const byDigest = new Map(Array.from(contents, (bytes) => [digestOf(bytes), bytes]));
  return {
    read(_kind, digest) {
      const bytes = byDigest.get(digest);
      return bytes
        ? Promise.resolve(bytes)
        : Promise.reject(new TraceError("malformed", `it is corrupt: ${digest} is missing`));
    },
  };
}
