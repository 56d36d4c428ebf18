// The manifests that refer to a digest: "Listing Referrers" in the OCI distribution specification 1.1.
import * as z from "zod";
import { TraceError } from "../base/error.ts";
import { INDEX_TYPE, MAX_LISTING_BYTES, parseJsonAs } from "./content.ts";
import { nextLink } from "./headers.ts";
import { DIGEST_PATTERN } from "./reference.ts";
import type { Session } from "./session.ts";
import { resolveUrl } from "./transport.ts";

const MAX_PAGES = 64;
/** A registry without the referrers API should answer 404, but Artifactory and others answer these too. */
const NO_SUCH_API = new Set([400, 404, 405, 406, 415, 501]);

const referrer = z.object({
  digest: z.string().regex(DIGEST_PATTERN),
  artifactType: z.string().nullish(),
  annotations: z.record(z.string(), z.unknown()).nullish(),
});
export type Referrer = z.infer<typeof referrer>;

const index = z.object({ manifests: z.array(z.unknown()).nullish() });

/** Undefined if the bytes are no index. An entry that we cannot use, such as a SHA-512 one, is left out. */
export function parseReferrers(bytes: Buffer): Referrer[] | undefined {
  const listed = parseJsonAs(index, bytes);
  return listed && (listed.manifests ?? []).flatMap((entry) => referrer.safeParse(entry).data ?? []);
}

/** Yields each page of the referrers API, and none if the registry lacks that API. */
export async function* referrerPages(session: Session, digest: string): AsyncGenerator<Referrer[]> {
  const visited = new Set<string>();
  let path = `referrers/${digest}`;
  for (let page = 1; page <= MAX_PAGES; page++) {
    const answer = await session.send(path, { headers: { accept: INDEX_TYPE }, maxBytes: MAX_LISTING_BYTES });
    if (page === 1 && NO_SUCH_API.has(answer.status)) return;
    const referrers = parseReferrers(session.bodyOf(answer));
    // Some registries answer every unknown path with their web page.
    if (!referrers && page === 1 && !answer.headers["content-type"]?.startsWith(INDEX_TYPE)) return;
    if (!referrers) throw new TraceError("malformed", `page ${page} of its referrers is no OCI index`);
    yield referrers;
    const next = nextLink(String(answer.headers.link ?? ""));
    if (next === undefined) return;
    visited.add(answer.url.href);
    path = resolveUrl(next, answer.url).href;
    if (visited.has(path)) throw new TraceError("malformed", "the pages of its referrers lead in a circle");
  }
  throw new TraceError("failed", `its referrers fill more than ${MAX_PAGES} pages, and only those are read`);
}
