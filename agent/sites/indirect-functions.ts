// The symbol of an indirect function (IFUNC), such as glibc's strlen, is only a resolver. The loader runs it once to
// choose an implementation for the processor, so a probe on the symbol sees no calls.
import { type ElfSymbol, searchSymbols } from "../linux/elf/symbols.ts";
import { type FileCode, unprovable } from "./returns/file-code.ts";

const MAX_RESOLVER_BYTES = 4096;
const MAX_IMPLEMENTATIONS = 24;
const MAX_INDIRECT_FUNCTIONS = 256;
/** glibc's resolvers of these choose the kernel's code, and name only a fallback that is never used. */
const IN_VDSO = /^_*(?:time|gettimeofday)$/;

async function namedBy(code: FileCode, { address, size }: ElfSymbol): Promise<number[]> {
  if (size === 0 || size > MAX_RESOLVER_BYTES) return [];
  const instructions = await code.decode(address, address + size, () => true);
  const loaded = instructions.flatMap(({ tableAddress }) => tableAddress ?? []);
  return [...new Set(loaded)].filter((it) => code.sectionAt(it)?.executable);
}

/** The addresses among which the resolver chooses. Throws, with the reason, if they cannot be probed. */
export async function implementationsOf(
  code: FileCode,
  name: string,
  resolver: ElfSymbol,
): Promise<number[]> {
  const refuse = (why: string): Error => unprovable(`${name} is an indirect function, ${why}`);
  if (IN_VDSO.test(name)) throw refuse("whose code is in the kernel's vDSO, where no probe can go");
  const addresses = await namedBy(code, resolver);
  if (addresses.length === 0 || addresses.length > MAX_IMPLEMENTATIONS)
    throw refuse("whose implementation is chosen at run time");
  // A probe anywhere but at the start of a function could split an instruction.
  for (const address of addresses) {
    if ((await code.partAround(address))?.start !== address)
      throw refuse("and the file does not show where its implementations start");
  }
  return addresses;
}

/** The other indirect functions that may run the same code, as memmove does memcpy's. */
export async function sharingImplementations(
  code: FileCode,
  resolver: ElfSymbol,
  addresses: number[],
): Promise<string[]> {
  const others = await searchSymbols(code.elf, {
    prefix: "",
    limit: MAX_INDIRECT_FUNCTIONS,
    wanted: (kind) => kind === "indirect",
    accepts: ({ name, address }) => address !== resolver.address && !name.startsWith("_"),
  });
  const names = new Set<string>();
  for (const other of others) {
    if ((await namedBy(code, other)).some((address) => addresses.includes(address)))
      names.add(other.name.replace(/@.*/, ""));
  }
  return [...names];
}
