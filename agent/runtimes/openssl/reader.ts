// The reader `openssl`. OpenSSL's BIO_f_ssl reads and writes without calling SSL_read or SSL_write, so this finds its
// two methods, as the sites `bio_read` and `bio_write`. The forks of OpenSSL do call those functions, and have no sites.
// Sources, in github.com/openssl/openssl: ssl/bio_ssl.c for the table, and include/internal/bio.h for its layout.
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import {
  constantTables,
  functionSizeAt,
  POINTER_BYTES,
  type Tables,
} from "../../linux/elf/pointer-tables.ts";
import { findFunction } from "../../linux/elf/symbols.ts";
import type { Build, RuntimeReader } from "../reader.ts";

/** The table starts with BIO_TYPE_SSL, padded to a pointer's size. */
const TYPE = Buffer.from(BigUint64Array.of(0x207n).buffer);
const NAME = "ssl\0";
/** Each method is followed by its older form, which this table leaves null. The forks have no such members. */
const SLOTS = { name: 1, write: 2, oldWrite: 3, read: 4, oldRead: 5 };
const MAX_CANDIDATES = 4096;

type Sites = Record<string, number[]>;

async function sitesInTable(elf: ElfFile, tables: Tables, start: number): Promise<Sites | undefined> {
  const slot = (index: number): number => tables.pointerAt(start + index * POINTER_BYTES);
  const [name, reading, writing] = [slot(SLOTS.name), slot(SLOTS.read), slot(SLOTS.write)];
  if (slot(SLOTS.oldWrite) || slot(SLOTS.oldRead) || elf.sectionAt(name)?.name !== ".rodata")
    return undefined;
  if (![reading, writing].every((address) => elf.sectionAt(address)?.executable)) return undefined;
  if ((await elf.dataAt(name, NAME.length)).toString("latin1") !== NAME) return undefined;
  if (!(await functionSizeAt(elf, reading)) || !(await functionSizeAt(elf, writing))) return undefined;
  return { bio_read: [reading], bio_write: [writing] };
}

async function findSites(elf: ElfFile): Promise<Sites> {
  if ((await findFunction(elf, "BIO_f_ssl")).length === 0) return {};
  for (const section of [".data.rel.ro", ".rodata"] as const) {
    const tables = await constantTables(elf, section);
    let start = -1;
    for (
      let count = 0;
      count < MAX_CANDIDATES && (start = tables.bytes.indexOf(TYPE, start + 1)) >= 0;
      count++
    ) {
      const sites = await sitesInTable(elf, tables, start);
      if (sites) return sites;
    }
  }
  return {};
}

async function read(elf: ElfFile): Promise<Build> {
  const sites = await findSites(elf);
  return { version: undefined, isVerified: true, facts: {}, sites: async (name) => sites[name] ?? [] };
}

/** Any file may hold OpenSSL, so the target's `contains` must say which do. */
export const opensslReader: RuntimeReader = { recognises: async () => true, read };
