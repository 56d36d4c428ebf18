import { createPrivateKey, X509Certificate } from "node:crypto";
import type { V1Secret } from "@kubernetes/client-node";

/** PEM text. */
export interface KeyPair {
  cert: string;
  key: string;
}

export interface Identity extends KeyPair {
  ca: string;
}

export function secretText(secret: V1Secret | undefined, name: string): string {
  return Buffer.from(secret?.data?.[name] ?? "", "base64").toString();
}

/** Undefined unless the certificate and key belong together, and were issued by this authority. */
export function checkedPair(pair: KeyPair, authorityCert: string): KeyPair | undefined {
  try {
    const certificate = new X509Certificate(pair.cert);
    const genuine = certificate.verify(new X509Certificate(authorityCert).publicKey);
    return genuine && certificate.checkPrivateKey(createPrivateKey(pair.key)) ? pair : undefined;
  } catch {
    // The Secret is empty until the first leader fills it, and somebody may have damaged it since.
    return undefined;
  }
}

export function identityIn(secret: V1Secret | undefined): Identity | undefined {
  const ca = secretText(secret, "ca.crt");
  const pair = checkedPair({ cert: secretText(secret, "tls.crt"), key: secretText(secret, "tls.key") }, ca);
  return pair && { ...pair, ca };
}

/** True in the last third of the certificate's life. */
export function isDueForRenewal({ cert }: KeyPair): boolean {
  const { validFromDate, validToDate } = new X509Certificate(cert);
  return validToDate.getTime() - Date.now() < (validToDate.getTime() - validFromDate.getTime()) / 3;
}
