import { TraceError } from "../base/error.ts";
import { quote } from "../base/suggest.ts";

/** REGISTRY/REPOSITORY[:TAG][@DIGEST]. A digest wins over a tag. */
export interface Reference {
  registry: string;
  repository: string;
  tag?: string;
  digest?: string;
}

export const DIGEST_PATTERN = /^sha256:[0-9a-f]{64}$/;
const HOST = /^(?:[a-z0-9](?:[a-z0-9.-]*[a-z0-9])?|\[[0-9a-f:]+\])(?::\d{1,5})?$/;
// From the OCI distribution specification.
const PATH_PART = /^[a-z0-9]+(?:(?:\.|__?|-+)[a-z0-9]+)*$/;
const TAG = /^\w[\w.-]{0,127}$/;

export function parseReference(text: string): Reference {
  const reject = (explanation: string): never => {
    throw new TraceError("invalid", `${quote(text)} is no package reference: ${explanation}`);
  };
  const [, registry = "", repository = "", tag, digest] =
    /^([^/]*)\/([^:@]*)(?::([^@]*))?(?:@(.*))?$/s.exec(text) ?? [];
  // No registry is implied, so that an allow-list means what it says.
  const namesHost = HOST.test(registry) && (registry === "localhost" || /[.:]/.test(registry));
  if (!namesHost || !URL.canParse(`https://${registry}`))
    reject("start it with its registry, as in registry.example.com/gadgets/name:v1, or a folder with ./");
  if (!repository.split("/").every((part) => PATH_PART.test(part)))
    reject("the repository must be lower-case letters and digits, joined by . _ - or /");
  if (tag !== undefined && !TAG.test(tag)) reject("the tag must be up to 128 letters, digits and . _ -");
  if (digest !== undefined && !DIGEST_PATTERN.test(digest))
    reject("the digest must be sha256: and 64 hexadecimal digits");
  return { registry, repository, tag: tag ?? (digest ? undefined : "latest"), digest };
}

export function isDockerHub(registry: string): boolean {
  return ["docker.io", "index.docker.io", "registry-1.docker.io"].includes(registry);
}

export function repositoryName({ registry, repository }: Reference): string {
  return `${registry}/${repository}`;
}

export function formatReference(reference: Reference): string {
  const { tag, digest } = reference;
  return `${repositoryName(reference)}${tag ? `:${tag}` : ""}${digest ? `@${digest}` : ""}`;
}
