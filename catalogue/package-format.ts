// A gadget as an OCI artifact: an index with a manifest for each architecture, whose config is
// gadget.yaml and whose one layer is the BPF object.
import { messageOf, TraceError } from "../base/error.ts";
import { MAX_YAML_BYTES } from "../base/yaml-input.ts";
import {
  type ContentSource,
  type Descriptor,
  descriptorOf,
  digestOf,
  INDEX_TYPE,
  MANIFEST_TYPE,
  MAX_DOCUMENT_BYTES,
  parseListing,
  sourceOf,
} from "../oci/content.ts";
import { type Gadget, packageManifest, parsePackagedManifest } from "./catalogue.ts";
import type { Manifest } from "./manifest.ts";

export const ARCHITECTURES = ["amd64", "arm64"] as const;
export type Architecture = (typeof ARCHITECTURES)[number];
export const OWN_ARCHITECTURE = process.arch === "x64" ? "amd64" : process.arch;

export const MAX_OBJECT_BYTES = 4 * 1024 * 1024;
const CONFIG_TYPE = "application/vnd.tracegadget.gadget.v1+yaml";
const OBJECT_TYPE = "application/vnd.tracegadget.program.v1+elf";
const ARCHITECTURE_ANNOTATION = "dev.tracegadget.architecture";
const BPF_MACHINE = 247;

export interface Package {
  digest: string;
  manifest: Manifest;
  /** By architecture. */
  objects: Map<string, Buffer>;
  /** Each after all that it lists, which is the order that a registry wants. The last has `digest`. */
  documents: Buffer[];
  blobs: Buffer[];
}

function isBpfObject(bytes: Buffer): boolean {
  return (
    bytes.length > 64 &&
    bytes.toString("latin1", 0, 4) === "\x7fELF" &&
    bytes.readUInt16LE(18) === BPF_MACHINE
  );
}

function readBlob(
  source: ContentSource,
  what: string,
  { digest, size }: Descriptor,
  maxBytes: number,
): Promise<Buffer> {
  if (size > maxBytes)
    throw new TraceError(
      "malformed",
      `it is too large: ${what} has ${size} bytes, and the limit is ${maxBytes}`,
    );
  return source.read("blobs", digest, size);
}

function partsOf(document: Buffer): { config: Descriptor; layer: Descriptor; architecture: string } {
  const { config, layers, annotations } = parseListing(document);
  const [layer, architecture] = [layers?.[0], annotations[ARCHITECTURE_ANNOTATION]];
  if (config?.mediaType === CONFIG_TYPE && layer?.mediaType === OBJECT_TYPE && architecture)
    return { config, layer, architecture };
  throw new TraceError(
    "unsupported",
    config?.mediaType.startsWith("application/vnd.tracegadget.") && config.mediaType !== CONFIG_TYPE
      ? `its format, ${config.mediaType}, is newer than this release; upgrade tracegadget`
      : `it is no gadget but ${config?.mediaType ?? "an index"}; make one with \`gadget build\``,
  );
}

/** Reads a whole package. Every source checks digests, so this one digest vouches for all of it. */
export async function readPackage(source: ContentSource, digest: string): Promise<Package> {
  const top = await source.read("manifests", digest, MAX_DOCUMENT_BYTES);
  const listed = parseListing(top).manifests;
  const documents: Buffer[] = [];
  for (const entry of listed?.slice(0, ARCHITECTURES.length + 1) ?? [])
    documents.push(await source.read("manifests", entry.digest, MAX_DOCUMENT_BYTES));
  const parts = (listed ? documents : [top]).map(partsOf);
  const [first] = parts;
  if (
    !first ||
    parts.length > ARCHITECTURES.length ||
    parts.some((it) => it.config.digest !== first.config.digest)
  )
    throw new TraceError(
      "malformed",
      "it is corrupt: its index must list one or two builds of one gadget.yaml",
    );

  const config = await readBlob(source, "gadget.yaml", first.config, MAX_YAML_BYTES);
  const manifest = parsePackagedManifest(config);
  const objects = new Map<string, Buffer>();
  for (const { architecture, layer } of parts) {
    const object = await readBlob(source, `its program for ${architecture}`, layer, MAX_OBJECT_BYTES);
    if (!isBpfObject(object))
      throw new TraceError("malformed", `it is corrupt: its program for ${architecture} is no BPF object`);
    objects.set(architecture, object);
  }
  return { digest, manifest, objects, documents: [...documents, top], blobs: [config, ...objects.values()] };
}

/** The same files give the same digest. */
export function assemblePackage(gadgetYaml: Buffer, objects: ReadonlyMap<string, Buffer>): Promise<Package> {
  const config = packageManifest(gadgetYaml);
  const json = (value: object): Buffer => Buffer.from(JSON.stringify({ schemaVersion: 2, ...value }));
  const builds = [...objects].map(([architecture, object]) => ({
    architecture,
    document: json({
      mediaType: MANIFEST_TYPE,
      config: descriptorOf(CONFIG_TYPE, config),
      layers: [descriptorOf(OBJECT_TYPE, object)],
      annotations: { [ARCHITECTURE_ANNOTATION]: architecture },
    }),
  }));
  const index = json({
    mediaType: INDEX_TYPE,
    manifests: builds.map(({ architecture, document }) => ({
      ...descriptorOf(MANIFEST_TYPE, document),
      platform: { os: "linux", architecture },
    })),
  });
  const contents = [config, ...objects.values(), ...builds.map(({ document }) => document), index];
  return readPackage(sourceOf(contents), digestOf(index));
}

export function contentsOf({ blobs, documents }: Package): Buffer[] {
  return [...blobs, ...documents];
}

export function gadgetIn({ manifest, objects }: Package): Gadget {
  return {
    manifest,
    readObject() {
      const object = objects.get(OWN_ARCHITECTURE);
      if (object) return object;
      throw new TraceError(
        "unsupported",
        `the package of ${manifest.name} is built for ${[...objects.keys()].join(" and ")} only, and this ` +
          `machine is ${OWN_ARCHITECTURE}; build it for both, and copy it whole (skopeo copy --all)`,
      );
    },
  };
}

/** Puts the package's name in front of whatever goes wrong. */
export async function aboutPackage<Result>(name: string, work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof TraceError)) throw error;
    throw new TraceError(error.code, `package ${name}: ${messageOf(error)}`, { cause: error });
  }
}
