import { SocketAddress } from "node:net";

const IPV4_PREFIX = Buffer.from("00000000000000000000ffff", "hex");

/** Sixteen bytes as text. An IPv4 address mapped into IPv6 shows as IPv4. */
export function formatIp(bytes: Buffer): string {
  if (bytes.subarray(0, 12).equals(IPV4_PREFIX)) return bytes.subarray(12).join(".");
  const address = bytes.toString("hex").replace(/.{4}(?!$)/g, "$&:");
  return new SocketAddress({ family: "ipv6", address }).address;
}
