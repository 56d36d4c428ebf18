// Moves packages between registries and this machine, using the user's own registry logins.
import { readFileSync } from "node:fs";
import { getCACertificates } from "node:tls";
import { messageOf, TraceError } from "../../base/error.ts";
import { type Package, readPackage } from "../../catalogue/package-format.ts";
import type { ContentSource } from "../../oci/content.ts";
import { userLogins } from "../../oci/credentials.ts";
import type { Reference } from "../../oci/reference.ts";
import { Repository } from "../../oci/repository.ts";
import { isLoopback } from "../../oci/session.ts";
import { checkSignature, parsePublicKey } from "../../oci/signatures.ts";
import type { RegistryFlags } from "../request/flags.ts";
import { say } from "../terminal/messages.ts";
import { type Stored, store } from "./store.ts";

const MAX_WAIT_MS = 60_000;

function repositoryOf(reference: Reference, flags: RegistryFlags, actions?: "pull,push"): Repository {
  const warn = (message: string): void => say(`warning: ${message}`);
  const access = {
    logins: () => userLogins(reference, warn),
    // Docker and cosign trust the system's store, which is where a company's own CA is.
    certificates: getCACertificates("system"),
    proxyEnv: isLoopback(reference.registry) ? undefined : process.env,
    maxWaitMs: MAX_WAIT_MS,
    warn,
    plainHttp: flags.plainHttp ?? false,
    advice: {
      login: `log in with \`docker login ${reference.registry}\`, or with cosign, podman or skopeo`,
      plainHttp: "add --plain-http",
      certificate: "name its CA's file in NODE_EXTRA_CA_CERTS",
    },
  };
  return new Repository(reference, access, actions);
}

function readKey(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    throw new TraceError("invalid", `--key: ${messageOf(error)}`);
  }
}

/** Downloads a package, except for the parts of which the local store has an undamaged copy. */
export async function download(reference: Reference, flags: RegistryFlags): Promise<Stored> {
  const key = flags.key === undefined ? undefined : parsePublicKey(readKey(flags.key), flags.key);
  const repository = repositoryOf(reference, flags);
  const digest = reference.digest ?? (await repository.resolve(reference.tag ?? ""));
  if (key) await checkSignature(repository, digest, [key]);
  const cached: ContentSource = {
    read: (kind, wanted, maxBytes) =>
      store()
        .read(kind, wanted)
        .catch(() => repository.read(kind, wanted, maxBytes)),
  };
  return { package: await readPackage(cached, digest), trust: key ? "signed" : "unchecked" };
}

/** Uploads a package. The tag is set last, so that it never names a package that is only partly there. */
export async function upload(
  { blobs, documents }: Package,
  reference: Reference,
  flags: RegistryFlags,
): Promise<void> {
  const repository = repositoryOf(reference, flags, "pull,push");
  for (const blob of blobs) await repository.putBlob(blob);
  for (const document of documents)
    await repository.putManifest(document, document === documents.at(-1) ? reference.tag : undefined);
}
