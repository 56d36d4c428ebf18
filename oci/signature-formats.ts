// The two forms in which `cosign sign --key` writes a signature: a simple-signing payload, and a Sigstore bundle.
import * as z from "zod";
import { type Descriptor, parseJsonAs } from "./content.ts";
import type { Referrer } from "./referrers.ts";

const MAX_SIGNERS = 32;
const SIGNATURE_ANNOTATION = "dev.cosignproject.cosign/signature";
const PREDICATE_ANNOTATION = "dev.sigstore.bundle.predicateType";
const SIGNATURE_PREDICATE = "https://sigstore.dev/cosign/sign/v1";
const BUNDLE_TYPE = "application/vnd.dev.sigstore.bundle";
/** What cosign 2 writes with --registry-referrers-mode=oci-1-1. */
const SIMPLE_SIGNING_TYPE = "application/vnd.dev.cosign.artifact.sig.v1+json";
const STATEMENT_TYPE = "application/vnd.in-toto+json";

export interface Signature {
  signed: Buffer;
  signature: Buffer;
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
    signatures: z.array(z.object({ sig: z.string() })).max(MAX_SIGNERS),
  }),
});

// The predicate type must be a signature's. An attestation by the same key, such as a scan's result, is not
// an approval.
const statement = z.object({
  predicateType: z.literal(SIGNATURE_PREDICATE),
  subject: z.array(z.object({ digest: z.object({ sha256: z.string() }) })),
});

/**
 * The referrers that may be signatures, with the likeliest first. The registry is not asked to filter them, because
 * it takes only one type. Some registries and clients also list a bundle with no type, or with its empty config's.
 */
export function possibleSignatures(referrers: readonly Referrer[]): Referrer[] {
  const newestFirst = referrers
    .filter(
      ({ annotations }) =>
        (annotations?.[PREDICATE_ANNOTATION] ?? SIGNATURE_PREDICATE) === SIGNATURE_PREDICATE,
    )
    .reverse();
  return [
    ...newestFirst.filter(
      ({ artifactType: type }) => type?.startsWith(BUNDLE_TYPE) || type === SIMPLE_SIGNING_TYPE,
    ),
    ...newestFirst.filter(
      ({ artifactType: type }) => !type || /^application\/vnd\.(oci|unknown)\./.test(type),
    ),
  ];
}

export function holdsSignature({ mediaType, annotations }: Descriptor): boolean {
  return mediaType.startsWith(BUNDLE_TYPE) || Boolean(annotations?.[SIGNATURE_ANNOTATION]);
}

/** The signatures in a layer that are about this digest. They are not yet verified. */
export function signaturesIn(layer: Descriptor, content: Buffer, digest: string): Signature[] {
  if (!layer.mediaType.startsWith(BUNDLE_TYPE)) {
    if (parseJsonAs(simpleSigning, content)?.critical.image["docker-manifest-digest"] !== digest) return [];
    return [
      { signed: content, signature: Buffer.from(layer.annotations?.[SIGNATURE_ANNOTATION] ?? "", "base64") },
    ];
  }
  const envelope = parseJsonAs(bundle, content)?.dsseEnvelope;
  const payload = Buffer.from(envelope?.payload ?? "", "base64");
  if (!parseJsonAs(statement, payload)?.subject.some((it) => `sha256:${it.digest.sha256}` === digest))
    return [];
  // DSSE signs this encoding of the payload with its type.
  const prefix = `DSSEv1 ${STATEMENT_TYPE.length} ${STATEMENT_TYPE} ${payload.length} `;
  const signed = Buffer.concat([Buffer.from(prefix), payload]);
  return (envelope?.signatures ?? []).map(({ sig }) => ({ signed, signature: Buffer.from(sig, "base64") }));
}
