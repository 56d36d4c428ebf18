import type { SecureContextOptions } from "node:tls";

/**
 * TLS options that trust each certificate in a bundle, as Go does, and so Kubernetes and Docker. OpenSSL by
 * itself wants a self-signed root, which many clusters' bundles lack.
 */
export function trusting(
  ca: SecureContextOptions["ca"],
): Pick<SecureContextOptions, "ca" | "allowPartialTrustChain"> {
  return { ca, allowPartialTrustChain: true };
}
