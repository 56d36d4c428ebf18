// The reader `nss`. Programs reach NSS's TLS through NSPR's PR_Read and PR_Write, which serve plain files too, and end by
// jumping through a pointer. Every such call on a TLS socket arrives at ssl_SecureRecv or ssl_SecureSend. Those are not
// exported, so this finds them in their table, as the sites `receive` and `send`.
// Sources, in github.com/nss-dev/nss: lib/ssl/sslsock.c for the tables, and lib/ssl/sslsecur.c for the functions.
import { TraceError } from "../../../base/error.ts";
import { disassemblerFor } from "../../linux/disassembly/disassembler.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { constantTables, functionSizeAt, POINTER_BYTES } from "../../linux/elf/pointer-tables.ts";
import { findFunction } from "../../linux/elf/symbols.ts";
import type { Build, RuntimeReader } from "../reader.ts";

/** The members of `sslSocketOps`. Only `accept` is null. */
const SLOTS = { accept: 1, bind: 2, listen: 3, receive: 6, send: 7, read: 8, write: 9, peer: 10, own: 11 };
const SLOT_COUNT = 12;
/** The table for plain sockets has the same functions in these members. */
const SHARED_SLOTS = [SLOTS.bind, SLOTS.listen, SLOTS.peer, SLOTS.own];
/** The library has about 10 KiB of tables. */
const MAX_TABLE_BYTES = 256 * 1024;
const MAX_CANDIDATES = 256;
const MAX_WRAPPER_BYTES = 128;

type Table = number[];

async function candidateTables(elf: ElfFile): Promise<Table[]> {
  const { bytes, pointerAt } = await constantTables(elf, ".data.rel.ro");
  const text = elf.section(".text") ?? { address: 0, size: 0 };
  const isCode = (address: number): boolean => address >= text.address && address < text.address + text.size;
  const length = Math.floor(Math.min(bytes.length, MAX_TABLE_BYTES) / POINTER_BYTES);
  const pointers = Array.from({ length }, (_, index) => pointerAt(index * POINTER_BYTES));
  const fits = (table: Table): boolean =>
    table.length === SLOT_COUNT && table.every((it, slot) => (slot === SLOTS.accept ? it === 0 : isCode(it)));
  return pointers
    .map((_, index) => pointers.slice(index, index + SLOT_COUNT))
    .filter(fits)
    .slice(0, MAX_CANDIDATES);
}

/** Whether the function in one member does little but call the function in another. */
async function wraps(elf: ElfFile, table: Table, outerSlot: number, innerSlot: number): Promise<boolean> {
  const [outer = 0, inner = 0] = [table[outerSlot], table[innerSlot]];
  const size = await functionSizeAt(elf, outer);
  if (!size || size > MAX_WRAPPER_BYTES || !(await functionSizeAt(elf, inner))) return false;
  const code = (await disassemblerFor(elf.arch)).decode(await elf.codeAt(outer, size), outer, () => true);
  return code.some(({ target }) => target === inner);
}

/** Of the two tables, only the one for TLS builds `read` and `write` on `receive` and `send`. */
async function findSecureTable(elf: ElfFile): Promise<Table> {
  const tables = await candidateTables(elf);
  const hasTwin = (table: Table): boolean =>
    tables.some((other) => other !== table && SHARED_SLOTS.every((slot) => other[slot] === table[slot]));
  for (const table of tables.filter(hasTwin)) {
    if (
      (await wraps(elf, table, SLOTS.read, SLOTS.receive)) &&
      (await wraps(elf, table, SLOTS.write, SLOTS.send))
    )
      return table;
  }
  throw new TraceError("unsupported", "its table of TLS socket functions is not laid out as expected");
}

async function read(elf: ElfFile): Promise<Build> {
  const table = await findSecureTable(elf);
  const sites: Record<string, number | undefined> = {
    receive: table[SLOTS.receive],
    send: table[SLOTS.send],
  };
  return {
    version: undefined,
    isVerified: true,
    facts: {},
    sites: async (name) => (sites[name] === undefined ? [] : [sites[name]]),
  };
}

export const nssReader: RuntimeReader = {
  recognises: async (elf) => (await findFunction(elf, "SSL_ImportFD", [".dynsym"])).length > 0,
  read,
};
