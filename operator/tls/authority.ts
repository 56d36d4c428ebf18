// The operator's certificate authority. It is rotated in three steps, so that no connection is ever refused:
// trust the new authority too, then sign with it, then stop trusting the old one. Each step waits until every
// component has the previous one.
import { randomUUID } from "node:crypto";
import type { V1Secret } from "@kubernetes/client-node";
import { GROUP } from "../../crds/names.ts";
import { checkedPair, isDueForRenewal, type KeyPair, secretText } from "./identity.ts";

/** Setting this annotation on the operator's Secret to any new value starts a rotation. */
const ROTATE_ANNOTATION = `${GROUP}/rotate`;

export interface Authority {
  signer: KeyPair;
  /**
   * The second trusted authority during a rotation. It is the next signer if it has a key, and otherwise the
   * former.
   */
  other?: { cert: string; key?: string };
  /**
   * An id that survives rotations, and changes only if the authority is made from scratch. Agents then
   * restart.
   */
  lineage: string;
  /** The annotation's value that was last acted on. */
  request: string;
  steppedAtMs: number;
}

export function trustedBy({ signer, other }: Authority): string {
  return signer.cert + (other?.cert ?? "");
}

export function authorityFiles({
  signer,
  other,
  lineage,
  request,
  steppedAtMs,
}: Authority): Record<string, string> {
  return {
    "ca.key": signer.key,
    "next-ca.key": other?.key ?? "",
    rotation: JSON.stringify({ lineage, request, steppedAtMs }),
  };
}

export function authorityIn(secret: V1Secret | undefined): Authority | undefined {
  const [cert = "", otherCert] = secretText(secret, "ca.crt").split(/(?=-----BEGIN)/);
  const signer = checkedPair({ cert, key: secretText(secret, "ca.key") }, cert);
  const rotation = secretText(secret, "rotation");
  if (!signer || !rotation) return undefined;
  const other = otherCert
    ? { cert: otherCert, key: secretText(secret, "next-ca.key") || undefined }
    : undefined;
  return {
    signer,
    other,
    ...(JSON.parse(rotation) as Pick<Authority, "lineage" | "request" | "steppedAtMs">),
  };
}

/**
 * Returns the authority as it should be now. `allHaveCaughtUp` says that every component has the latest step.
 */
export async function nextAuthority(
  secret: V1Secret | undefined,
  allHaveCaughtUp: boolean,
): Promise<Authority> {
  const issue = async (): Promise<KeyPair> => (await import("./issue.ts")).issueAuthority();
  const request = secret?.metadata?.annotations?.[ROTATE_ANNOTATION] ?? "";
  const steppedAtMs = Date.now();
  const current = authorityIn(secret);
  if (!current) return { signer: await issue(), lineage: randomUUID(), request, steppedAtMs };
  const { signer, other } = current;
  if (!other) {
    const isDue = isDueForRenewal(signer) || request !== current.request;
    return isDue ? { ...current, other: await issue(), request, steppedAtMs } : current;
  }
  if (!allHaveCaughtUp) return current;
  return other.key
    ? { ...current, signer: { cert: other.cert, key: other.key }, other: { cert: signer.cert }, steppedAtMs }
    : { ...current, other: undefined, steppedAtMs };
}
