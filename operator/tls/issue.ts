// Makes certificates. The library is large and rarely needed, so import this on demand.
import "reflect-metadata";
import { createPrivateKey, KeyObject, type webcrypto } from "node:crypto";
import * as x509 from "@peculiar/x509";
import type { KeyPair } from "./identity.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY_MS = 24 * 3600 * 1000;

async function issue(
  subject: string,
  days: number,
  extensions: x509.Extension[],
  signer?: { name: string; key: webcrypto.CryptoKey },
): Promise<KeyPair> {
  const keys = await crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const certificate = await x509.X509CertificateGenerator.create({
    subject,
    issuer: signer?.name ?? subject,
    // Backdated, for nodes whose clocks are behind.
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() + days * DAY_MS),
    signingAlgorithm: ALGORITHM,
    publicKey: keys.publicKey,
    signingKey: signer?.key ?? keys.privateKey,
    extensions,
  });
  const key = KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }).toString();
  return { cert: `${certificate.toString("pem")}\n`, key };
}

export function issueAuthority(): Promise<KeyPair> {
  // The name is unique because two authorities are trusted during a rotation, and TLS libraries tell them
  // apart by name.
  return issue(`CN=tracegadget ${crypto.randomUUID()}`, 3650, [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
  ]);
}

export async function issueLeaf(authority: KeyPair, names: string[], alsoClient: boolean): Promise<KeyPair> {
  const der = createPrivateKey(authority.key).export({ type: "pkcs8", format: "der" });
  const key = await crypto.subtle.importKey("pkcs8", der, ALGORITHM, false, ["sign"]);
  const signer = { name: new x509.X509Certificate(authority.cert).subject, key };
  const usages = [
    x509.ExtendedKeyUsage.serverAuth,
    ...(alsoClient ? [x509.ExtendedKeyUsage.clientAuth] : []),
  ];
  const extensions = [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension(usages),
    new x509.SubjectAlternativeNameExtension(names.map((value) => ({ type: "dns" as const, value }))),
  ];
  return issue(`CN=${names[0]}`, 365, extensions, signer);
}
