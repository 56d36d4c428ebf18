// These are `gadget build`, `push`, `pull` and `inspect`. The first three print only the package's reference to stdout,
// so that scripts can use it.
import { TraceError } from "../../base/error.ts";
import { unknownName } from "../../base/suggest.ts";
import {
  ARCHITECTURES,
  type Architecture,
  aboutPackage,
  type Package,
} from "../../catalogue/package-format.ts";
import { formatReference, parseReference, type Reference } from "../../oci/reference.ts";
import { buildFolder } from "../authoring/compile.ts";
import { type Stored, savePackage, store, storedPackage } from "../authoring/store.ts";
import { download, upload } from "../authoring/transfer.ts";
import { printDocument } from "../output/common/documents.ts";
import { printRows } from "../output/common/rows.ts";
import type { RegistryFlags } from "../request/flags.ts";
import { isFolder } from "../request/user-files.ts";
import { say } from "../terminal/messages.ts";
import { printManifest } from "./catalogue.ts";

const TRUST = { built: "built here", signed: "signature verified", unchecked: "signature not checked" };

function parseTag(text: string): Reference {
  const reference = parseReference(text);
  if (reference.digest)
    throw new TraceError("invalid", `${text}: a new package is named by a tag, not a digest`);
  return reference;
}

function parseArchitectures(list: string): Architecture[] {
  const given = list.split(",").map((name) => name.trim());
  const stray = given.find((name) => !ARCHITECTURES.some((known) => known === name));
  if (stray !== undefined) throw new TraceError("invalid", unknownName("architecture", stray, ARCHITECTURES));
  return ARCHITECTURES.filter((name) => given.includes(name));
}

function printByDigest(reference: Reference, { digest }: Package): void {
  process.stdout.write(`${formatReference({ ...reference, tag: undefined, digest })}\n`);
}

export async function build(folder: string, flags: { tag?: string; arch: string }): Promise<void> {
  const named = flags.tag === undefined ? undefined : parseTag(flags.tag);
  const built = await buildFolder(folder, parseArchitectures(flags.arch));
  const reference = named ?? { registry: "localhost", repository: built.manifest.name, tag: "latest" };
  savePackage(reference, { package: built, trust: "built" });
  say(`Built ${formatReference(reference)} for ${[...built.objects.keys()].join(" and ")}.`);
  printByDigest(reference, built);
}

export async function push(
  name: string,
  destination: string | undefined,
  flags: RegistryFlags,
): Promise<void> {
  const source = parseReference(name);
  const target = destination === undefined ? source : parseTag(destination);
  await aboutPackage(name, async () => {
    const stored = await storedPackage(source);
    if (!stored) {
      const known = [...store().entries().keys()].slice(-5).join(", ") || "nothing";
      throw new TraceError(
        "invalid",
        `it is not in the local store, which has ${known}; \`gadget build -t\` it first`,
      );
    }
    await upload(stored.package, target, flags);
    say(`Pushed ${formatReference(target)}.`);
    printByDigest(target, stored.package);
  });
}

export async function pull(name: string, flags: RegistryFlags): Promise<void> {
  const reference = parseReference(name);
  const pulled = await aboutPackage(name, () => download(reference, flags));
  savePackage(reference, pulled);
  say(`Pulled ${formatReference(reference)}; ${TRUST[pulled.trust]}.`);
  printByDigest(reference, pulled.package);
}

async function find(name: string, flags: RegistryFlags): Promise<Stored & { source: string }> {
  if (isFolder(name))
    return { package: await buildFolder(name, ARCHITECTURES), trust: "built", source: "folder" };
  const reference = parseReference(name);
  return aboutPackage(name, async () => {
    const stored = flags.key === undefined ? await storedPackage(reference) : undefined;
    return stored
      ? { ...stored, source: "local store" }
      : { ...(await download(reference, flags)), source: "registry" };
  });
}

export async function inspect(name: string, flags: RegistryFlags & { output?: string }): Promise<void> {
  const { package: found, trust, source } = await find(name, flags);
  const { digest, manifest } = found;
  const architectures = [...found.objects.keys()];
  if (flags.output) return printDocument({ digest, architectures, source, trust, manifest }, flags.output);
  printRows([
    ["Digest:", digest],
    ["From:", `${source}; ${TRUST[trust]}`],
    ["For:", `${architectures.join(", ")}; gadget ABI ${manifest.abi}`],
    ["Sensitive:", manifest.sensitive ? "yes, it shows payloads" : "no"],
  ]);
  process.stdout.write("\n");
  printManifest(manifest);
}
