// Which packages a cluster runs: the chart's `packages` values, which arrive as JSON.
import type { KeyObject } from "node:crypto";
import * as z from "zod";
import { TraceError } from "../base/error.ts";
import { checkSchema } from "../base/schema-check.ts";
import { matchesWildcards } from "../base/wildcards.ts";
import { type Reference, repositoryName } from "../oci/reference.ts";
import { parsePublicKey } from "../oci/signatures.ts";

const rule = z.object({
  repository: z.string(),
  publicKey: z.string().optional(),
  unsigned: z.boolean().default(false),
});

const policy = z.object({
  allow: z.array(rule).default([]),
  pullSecrets: z.array(z.string()).default([]),
  plainHttp: z.array(z.string()).default([]),
  certificateAuthority: z.string().default(""),
});

export type PackagePolicy = z.infer<typeof policy>;

export function packagePolicy(json = process.env.PACKAGE_POLICY ?? "{}"): PackagePolicy {
  return checkSchema(policy, JSON.parse(json), "the chart's packages");
}

/** The keys of which one must have signed the package. Throws if the repository is not allowed at all. */
export function trustedKeys({ allow }: PackagePolicy, reference: Reference): KeyObject[] | "unsigned" {
  const name = repositoryName(reference);
  const rules = allow.filter(({ repository }) => matchesWildcards(repository, name));
  if (rules.length === 0) {
    throw new TraceError(
      "invalid",
      `packages from ${name} are off until an administrator adds it to the chart's packages.allow`,
    );
  }
  if (rules.some(({ unsigned }) => unsigned)) return "unsigned";
  return rules.map(({ publicKey = "" }) =>
    parsePublicKey(publicKey, `its publicKey in the chart's packages.allow`),
  );
}
