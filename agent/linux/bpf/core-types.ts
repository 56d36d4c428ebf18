// libbpf searches all of the kernel's types once for each type that an object relocates, which is most of a load's
// time. So it is given a BTF with only the types that its searches could find, and relocates by that as usual.
import { hasCode } from "../../../base/error.ts";
import { KIND } from "./btf.ts";
import { BtfExcerpt } from "./btf-excerpt.ts";
import { type CoreRelocations, readCoreRelocations } from "./core-relocations.ts";
import { kernelBtf, modulesDefine } from "./kernel-btf.ts";
import { HEAD_WORDS, NAMED_KINDS, type RawBtf } from "./raw-btf.ts";

/** The values of `enum bpf_core_relo_kind`. Those below `localId` are about a field. */
const RELOCATION = { localId: 6, typeExists: 8, typeSize: 9, enumeratorExists: 10, enumeratorValue: 11 };

/** An excerpt has ids of its own and empty pointers, so it cannot give a type's id, or compare types in depth. */
function excerptAnswers(relocation: number, rootKind: number): boolean {
  if (relocation === RELOCATION.typeExists || relocation === RELOCATION.typeSize)
    return rootKind !== KIND.typedef;
  return (
    relocation < RELOCATION.localId ||
    relocation === RELOCATION.enumeratorExists ||
    relocation === RELOCATION.enumeratorValue
  );
}

function hashesOfMembers(btf: RawBtf): Set<number> {
  const hashes = new Set<number>();
  for (let id = 1; id <= btf.count; id++) {
    const kind = btf.kindOf(id);
    if (kind !== KIND.struct && kind !== KIND.union) continue;
    const record = btf.record(id);
    for (let at = HEAD_WORDS; at < record.length; at += 3) hashes.add(btf.hashOfText(record[at] ?? 0));
  }
  return hashes;
}

/** libbpf takes an enum of either width for the other. */
const familyOf = (kind: number): number => (kind === KIND.enum64 ? KIND.enum : kind);

/** Undefined if the relocations need more than an excerpt of `kernel`. */
export function excerptFor(
  { local, kindsByRoot }: CoreRelocations,
  kernel: RawBtf,
  inModules: (names: string[], kernel: RawBtf) => boolean,
): Buffer | undefined {
  const excerpt = new BtfExcerpt(kernel, hashesOfMembers(local));
  const missing: string[] = [];
  for (const [root, kinds] of kindsByRoot) {
    const asked = [...kinds].filter((relocation) => relocation !== RELOCATION.localId);
    if (asked.length === 0) continue;
    const kind = local.kindOf(root);
    if (!((NAMED_KINDS >>> kind) & 1) || !asked.every((it) => excerptAnswers(it, kind))) return undefined;
    const candidates = kernel
      .named(local.nameOf(root))
      .filter((id) => familyOf(kernel.kindOf(id)) === familyOf(kind));
    if (candidates.length === 0) missing.push(local.nameOf(root));
    for (const id of candidates) excerpt.add(id);
  }
  // libbpf looks for a missing type in the modules, but not when it is given an excerpt.
  return missing.length > 0 && inModules(missing, kernel) ? undefined : excerpt.encode();
}

/** The types by which libbpf should relocate this object, or undefined if it should read the kernel's itself. */
export function coreTypesFor(image: Buffer): Buffer | undefined {
  try {
    const relocations = readCoreRelocations(image);
    const kernel = relocations && kernelBtf();
    return kernel && excerptFor(relocations, kernel, modulesDefine);
  } catch (error) {
    // libbpf meets the same fault, and says what it is.
    if (error instanceof RangeError || hasCode(error, "malformed")) return undefined;
    throw error;
  }
}
