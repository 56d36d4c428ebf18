// Looks up each name through the C library, and with c-ares.
import { lookup, Resolver } from "node:dns/promises";

const resolver = new Resolver({ timeout: 1000, tries: 2 });
for (const name of process.argv.slice(2)) {
  const types = name.startsWith("_") ? ["SRV"] : ["A", "AAAA", "TXT"];
  await Promise.allSettled([lookup(name), ...types.map((type) => resolver.resolve(name, type))]);
}
