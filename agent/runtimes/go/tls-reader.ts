// The reader `gotls`, which finds the Read and Write methods of crypto/tls.Conn, also in a stripped program. Its sites
// are `read` and `write` for their entries, and `read_returns` and `write_returns` for their return instructions, since
// the kernel's return probe would crash a Go program.
// Source, in github.com/golang/go: src/crypto/tls/conn.go.
import { TraceError } from "../../../base/error.ts";
import { disassemblerFor } from "../../linux/disassembly/disassembler.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import type { Build, RuntimeReader } from "../reader.ts";
import { type GoRecord, Pclntab } from "./pclntab.ts";
import { releaseOf } from "./release.ts";

const PREFIX = "crypto/tls.(*Conn).";
const METHODS = { read: `${PREFIX}Read`, write: `${PREFIX}Write` };
/** From this release on, both architectures pass arguments in registers. */
const OLDEST_FORMAT = 18;
/** Each method has about 2 KiB. */
const MAX_FUNCTION_BYTES = 32 * 1024;

/**
 * Go keeps no data between a function's instructions. Each method ends with a jump back to its start, for when the
 * stack has grown, and finding that jump proves that the table of functions matches the code.
 */
async function returnsOf(elf: ElfFile, { name, address, size }: GoRecord): Promise<number[]> {
  const disassembler = await disassemblerFor(elf.arch);
  const bytes = size > 0 && size <= MAX_FUNCTION_BYTES ? await elf.codeAt(address, size) : Buffer.alloc(0);
  const code = disassembler.decode(bytes, address, ({ flow }) => flow !== "unknown");
  if (!code.some(({ flow, target }) => flow === "jump" && target === address))
    throw new TraceError("unsupported", `${name} is not laid out as expected`);
  return code.filter(({ flow }) => flow === "return").map((instruction) => instruction.address);
}

async function read(elf: ElfFile): Promise<Build> {
  const [table, release] = [await Pclntab.of(elf), await releaseOf(elf)];
  if (!table || table.format < OLDEST_FORMAT)
    throw new TraceError("unsupported", "it was built with a release of Go before 1.18");
  const sites: Record<string, number[]> = {};
  for (const [site, method] of Object.entries(METHODS)) {
    // The linker drops a method that nothing calls.
    const [record] = table.startingWith(method, 1, (name) => name === method);
    if (!record) continue;
    sites[site] = [record.address];
    sites[`${site}_returns`] = await returnsOf(elf, record);
  }
  return { version: release?.version, isVerified: true, facts: {}, sites: async (name) => sites[name] ?? [] };
}

async function recognises(elf: ElfFile): Promise<boolean> {
  const names = (await Pclntab.of(elf))?.names;
  return Object.values(METHODS).some((method) => names?.includes(`${method}\0`));
}

export const goTlsReader: RuntimeReader = { recognises, read };
