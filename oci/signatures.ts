// Checks what `cosign sign --key` leaves in a registry, in both of its formats.
import { createPublicKey, type KeyObject, verify } from "node:crypto";
import * as z from "zod";
import { TraceError } from "../base/error.ts";
import { type Listing, MAX_DOCUMENT_BYTES } from "./content.ts";
import type { Repository } from "./repository.ts";

/** Only this many of the newest signatures in each format are examined. */
const MAX_SIGNATURES = 32;
const SIGNATURE_ANNOTATION = "dev.cosignproject.cosign/signature";
const BUNDLE_TYPE = "application/vnd.dev.sigstore.bundle";
const STATEMENT_TYPE = "application/vnd.in-toto+json";

interface Signature {
  signed: Buffer;
  signature: Buffer;
}

function parseAs<Schema extends z.ZodType>(schema: Schema, bytes: Buffer): z.output<Schema> | undefined {
  try {
    return schema.parse(JSON.parse(bytes.toString()));
  } catch {
    return undefined;
  }
}

const simpleSigning = z.object({
  critical: z.object({
    type: z.literal("cosign container image signature"),
    image: z.object({ "docker-manifest-digest": z.string() }),
  }),
});

const bundle = z.object({
  dsseEnvelope: z.object({
    payloadType: z.literal(STATEMENT_TYPE),
    payload: z.string(),
    signatures: z.array(z.object({ sig: z.string() })).max(MAX_SIGNATURES),
  }),
});

// The predicate type must be a signature's. An attestation by the same key, such as a scan's result, is not
// an approval.
const statement = z.object({
  predicateType: z.literal("https://sigstore.dev/cosign/sign/v1"),
  subject: z.array(z.object({ digest: z.object({ sha256: z.string() }) })),
});

function smallLayers(manifest: Listing | undefined): NonNullable<Listing["layers"]> {
  return (manifest?.layers ?? []).filter(({ size }) => size <= MAX_DOCUMENT_BYTES).slice(-MAX_SIGNATURES);
}

/**
 * Reads the format used before cosign 3, in which signatures are layers of a manifest tagged after the
 * digest.
 */
async function* taggedSignatures(repository: Repository, digest: string): AsyncGenerator<Signature> {
  for (const layer of smallLayers(await repository.listing(`manifests/${digest.replace(":", "-")}.sig`))) {
    const signed = await repository.read("blobs", layer.digest, layer.size);
    if (parseAs(simpleSigning, signed)?.critical.image["docker-manifest-digest"] === digest)
      yield { signed, signature: Buffer.from(layer.annotations[SIGNATURE_ANNOTATION] ?? "", "base64") };
  }
}

/** Sigstore bundles that refer to the digest. A registry without the referrers API lists them under a tag. */
async function* bundledSignatures(repository: Repository, digest: string): AsyncGenerator<Signature> {
  const referrers =
    (await repository.listing(`referrers/${digest}`)) ??
    (await repository.listing(`manifests/${digest.replace(":", "-")}`));
  for (const referrer of referrers?.manifests?.slice(-MAX_SIGNATURES) ?? []) {
    const [layer] = smallLayers(await repository.listing(`manifests/${referrer.digest}`));
    if (!layer?.mediaType.startsWith(BUNDLE_TYPE)) continue;
    const envelope = parseAs(bundle, await repository.read("blobs", layer.digest, layer.size))?.dsseEnvelope;
    const payload = Buffer.from(envelope?.payload ?? "", "base64");
    if (!parseAs(statement, payload)?.subject.some((it) => `sha256:${it.digest.sha256}` === digest)) continue;
    // DSSE signs this encoding of the payload with its type.
    const prefix = `DSSEv1 ${STATEMENT_TYPE.length} ${STATEMENT_TYPE} ${payload.length} `;
    for (const { sig } of envelope?.signatures ?? [])
      yield { signed: Buffer.concat([Buffer.from(prefix), payload]), signature: Buffer.from(sig, "base64") };
  }
}

export function parsePublicKey(pem: string, source: string): KeyObject {
  try {
    const key = createPublicKey(pem);
    const isKnown = key.asymmetricKeyType === "rsa" || key.asymmetricKeyDetails?.namedCurve === "prime256v1";
    if (isKnown && pem.includes("PUBLIC KEY")) return key;
  } catch {
    // The error below says what is expected.
  }
  throw new TraceError("invalid", `${source} is no ECDSA P-256 or RSA public key in PEM, such as cosign.pub`);
}

export async function checkSignature(
  repository: Repository,
  digest: string,
  keys: readonly KeyObject[],
): Promise<void> {
  let isSigned = false;
  for (const format of [bundledSignatures, taggedSignatures]) {
    for await (const { signed, signature } of format(repository, digest)) {
      if (keys.some((key) => verify("sha256", signed, key, signature))) return;
      isSigned = true;
    }
  }
  throw new TraceError(
    "forbidden",
    isSigned
      ? `${digest} is signed, but not by a trusted key`
      : `it is unsigned; sign ${digest} with \`cosign sign --key\``,
  );
}
