// Our certificate authority. It is replaced in three steps, each taken once everyone has the last:
// trust the new one too, sign with it, and stop trusting the old one. So no connection is ever refused.
import { randomUUID } from "node:crypto";
import type { V1Secret } from "@kubernetes/client-node";
import { GROUP } from "../../crds/names.ts";
import { checkedPair, isDueForRenewal, type KeyPair, secretText } from "./identity.ts";

/** On the operator's Secret. Any new value starts a rotation. */
const ROTATE_ANNOTATION = `${GROUP}/rotate`;

export interface Authority {
  signer: KeyPair;
  /** The other one that is trusted: the next if it has a key, else the former. */
  other?: { cert: string; key?: string };
  /** The same through orderly rotations. Agents are restarted when it changes. */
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

/** What the authority should be now. `allHaveCaughtUp` says that everyone has its last step. */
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
