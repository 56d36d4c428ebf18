// Makes a TLS server trust each certificate of a bundle as an issuer of clients, as Go does. base/trust.ts does
// that for clients, but Node's servers drop its option. They do take OpenSSL's "TRUSTED CERTIFICATE" form, in
// which a certificate is followed by the uses for which a chain may end there:
// https://docs.openssl.org/3.5/man1/openssl-verification-options/#trust-anchors

/** The DER of `SEQUENCE { trust SEQUENCE { clientAuth } }`. */
const TRUSTED_FOR_CLIENTS = Buffer.from("300c300a06082b06010505070302", "hex");
const CERTIFICATE = /-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----/g;

/** Returns one text for each certificate, so that a damaged one does not hide those after it. */
export function clientAnchors(bundle: string): string[] {
  return Array.from(bundle.matchAll(CERTIFICATE), ([, base64 = ""]) => {
    const der = Buffer.concat([Buffer.from(base64, "base64"), TRUSTED_FOR_CLIENTS]);
    const lines = der.toString("base64").replace(/.{1,64}/g, "$&\n");
    return `-----BEGIN TRUSTED CERTIFICATE-----\n${lines}-----END TRUSTED CERTIFICATE-----\n`;
  });
}
