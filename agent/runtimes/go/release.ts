// Reads which release of Go built a file.
// Source, in github.com/golang/go: src/debug/buildinfo/buildinfo.go.
import type { ElfFile } from "../../linux/elf/elf-file.ts";

const MAGIC = "\xff Go buildinf:";
const FLAGS_OFFSET = 15;
/** Since Go 1.18 the version follows the header, after a byte that gives its length. */
const HAS_INLINE_VERSION = 2;
const HEADER_BYTES = 32;
const MAX_ONE_BYTE_LENGTH = 127;

export interface Release {
  /** Such as "1.22.12". */
  version: string;
  /** The number after "1.". */
  minor: number;
}

/** Vendors, experiments and development builds add words around the version, as in "go1.22.5 X:boringcrypto". */
export function parseRelease(buildInfo: Buffer): Release | undefined {
  if (buildInfo.toString("latin1", 0, MAGIC.length) !== MAGIC) return undefined;
  if (!((buildInfo[FLAGS_OFFSET] ?? 0) & HAS_INLINE_VERSION)) return undefined;
  const length = buildInfo[HEADER_BYTES] ?? 0;
  const start = HEADER_BYTES + (length > MAX_ONE_BYTE_LENGTH ? 2 : 1);
  const text = buildInfo.toString("latin1", start, start + length);
  const [, version, minor] = /\bgo(1\.(\d{1,3})(?:(?:\.|rc|beta)\d{1,3})?)/.exec(text) ?? [];
  return version ? { version, minor: Number(minor) } : undefined;
}

/** Gives undefined before Go 1.18, and for a file from which the version has been removed. */
export async function releaseOf(elf: ElfFile): Promise<Release | undefined> {
  const section = elf.section(".go.buildinfo");
  if (!section) return undefined;
  const length = Math.min(section.size, HEADER_BYTES + 1 + MAX_ONE_BYTE_LENGTH);
  return parseRelease(await elf.dataAt(section.address, length));
}
