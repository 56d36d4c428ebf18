// Looks for a trusted signature in each of the three places where cosign leaves one. A place that cannot be read
// never hides a signature in another, and never counts as empty.
import { createPublicKey, type KeyObject, verify } from "node:crypto";
import { hasCode, TraceError } from "../base/error.ts";
import { MAX_DOCUMENT_BYTES, parseListing } from "./content.ts";
import { parseReferrers, type Referrer } from "./referrers.ts";
import type { Repository } from "./repository.ts";
import { holdsSignature, possibleSignatures, signaturesIn } from "./signature-formats.ts";

/** How many manifests and layers are examined in each place. */
const MAX_PARTS = 256;
/** Each outage takes seconds of retries, so a place is left after this many. */
const MAX_OUTAGES = 2;

export function parsePublicKey(pem: string, source: string): KeyObject {
  try {
    const key = createPublicKey(pem);
    const isKnown = key.asymmetricKeyType === "rsa" || key.asymmetricKeyDetails?.namedCurve === "prime256v1";
    if (isKnown && pem.includes("PUBLIC KEY")) return key;
  } catch {
    // The error below says what is expected.
  }
  throw new TraceError("invalid", `${source} is no ECDSA P-256 or RSA public key in PEM, such as cosign.pub`);
}

/** The search of one place. Each method resolves with true once it has found a trusted signature. */
class Search {
  sawSignature = false;
  readonly problems: TraceError[] = [];
  readonly #repository: Repository;
  readonly #digest: string;
  readonly #keys: readonly KeyObject[];
  #parts = 0;

  constructor(repository: Repository, digest: string, keys: readonly KeyObject[]) {
    this.#repository = repository;
    this.#digest = digest;
    this.#keys = keys;
  }

  /** Before cosign 3, signatures were the layers of a manifest with this tag. */
  inSignatureTag(): Promise<boolean> {
    return this.#noting(async () => {
      const manifest = await this.#repository.tagged(`${this.#digest.replace(":", "-")}.sig`);
      return manifest !== undefined && this.#inManifest(manifest);
    });
  }

  inReferrers(): Promise<boolean> {
    return this.#noting(async () => {
      for await (const page of this.#repository.referrerPages(this.#digest)) {
        if (await this.#amongReferrers(page)) return true;
        if (this.#isOver()) break;
      }
      return false;
    });
  }

  /** Where a registry lacks the referrers API, or lacked it when the package was signed, clients keep this tag. */
  inReferrersTag(): Promise<boolean> {
    return this.#noting(async () => {
      const index = await this.#repository.tagged(this.#digest.replace(":", "-"));
      return this.#amongReferrers((index && parseReferrers(index)) ?? []);
    });
  }

  #amongReferrers(referrers: readonly Referrer[]): Promise<boolean> {
    return this.#some(possibleSignatures(referrers), async ({ digest }) => {
      try {
        return await this.#inManifest(await this.#repository.read("manifests", digest, MAX_DOCUMENT_BYTES));
      } catch (error) {
        // A signature that was deleted stays in the list under the tag.
        if (hasCode(error, "not-found")) return false;
        throw error;
      }
    });
  }

  #inManifest(manifest: Buffer): Promise<boolean> {
    const layers = parseListing(manifest).layers ?? [];
    const newestFirst = layers.filter((it) => holdsSignature(it) && it.size <= MAX_DOCUMENT_BYTES).reverse();
    return this.#some(newestFirst, async (layer) => {
      const content = await this.#repository.read("blobs", layer.digest, layer.size);
      const signatures = signaturesIn(layer, content, this.#digest);
      this.sawSignature ||= signatures.length > 0;
      return signatures.some(({ signed, signature }) =>
        this.#keys.some((key) => verify("sha256", signed, key, signature)),
      );
    });
  }

  async #some<Part>(parts: readonly Part[], examine: (part: Part) => Promise<boolean>): Promise<boolean> {
    for (const part of parts) {
      if (++this.#parts === MAX_PARTS + 1)
        this.problems.push(
          new TraceError("failed", `only ${MAX_PARTS} of its signatures' manifests and layers are examined`),
        );
      if (this.#isOver()) return false;
      if (await this.#noting(() => examine(part))) return true;
    }
    return false;
  }

  #isOver(): boolean {
    return this.#parts > MAX_PARTS || this.problems.filter(isOutage).length >= MAX_OUTAGES;
  }

  async #noting(work: () => Promise<boolean>): Promise<boolean> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof TraceError)) throw error;
      this.problems.push(error);
      return false;
    }
  }
}

function isOutage({ code }: TraceError): boolean {
  return code === "unavailable";
}

/** Throws "unavailable" if an outage may hide a trusted signature, and "forbidden" if there is none to be had. */
export async function checkSignature(
  repository: Repository,
  digest: string,
  keys: readonly KeyObject[],
): Promise<void> {
  const searches: Search[] = [];
  for (const place of ["inSignatureTag", "inReferrers", "inReferrersTag"] as const) {
    const search = new Search(repository, digest, keys);
    if (await search[place]()) return;
    searches.push(search);
  }
  const problems = searches.flatMap((search) => search.problems);
  const outage = problems.find(isOutage);
  if (outage) throw new TraceError("unavailable", `its signatures cannot be read now: ${outage.message}`);
  const isSigned = searches.some((search) => search.sawSignature);
  const finding = isSigned
    ? `${digest} is signed, but not by a trusted key`
    : `no signature of ${digest} was found`;
  if (problems[0])
    throw new TraceError("forbidden", `${finding}, though not all could be read: ${problems[0].message}`);
  throw new TraceError(
    "forbidden",
    isSigned ? finding : `it is unsigned; sign ${digest} with \`cosign sign --key\``,
  );
}
