// Debian's bpftrace refuses any probe that is not at the start of a symbol, so we give each exit a symbol in
// a file of debug symbols. bpftrace reads symbols through bcc, which looks for that file at $BCC_SYMFS/PATH.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

const HEADER_BYTES = 64;
const SECTION_HEADER_BYTES = 64;
const SYMBOL_BYTES = 24;
const GLOBAL_FUNCTION = 0x12;
const SHN_ABS = 0xfff1;
const SECTION_TYPES = { ".strtab": 3, ".symtab": 2, ".note.gnu.build-id": 7 };

export interface ExtraSymbols {
  /** Addresses by name. */
  symbols: Map<string, number>;
  /** The probed file's build id note, if it has one. bcc ignores a symbol file whose build id differs. */
  buildId: Buffer;
}

function symbolFile({ symbols, buildId }: ExtraSymbols): Buffer {
  let names = "\0";
  const nameAt = (name: string): number => (names += `${name}\0`).length - name.length - 1;
  const table = Buffer.alloc((symbols.size + 1) * SYMBOL_BYTES);
  for (const [index, [name, address]] of [...symbols].entries()) {
    const entry = table.subarray((index + 1) * SYMBOL_BYTES);
    entry.writeUInt32LE(nameAt(name), 0);
    entry.writeUInt8(GLOBAL_FUNCTION, 4);
    entry.writeUInt16LE(SHN_ABS, 6);
    entry.writeBigUInt64LE(BigInt(address), 8);
    entry.writeBigUInt64LE(1n, 16);
  }
  const sections = Object.entries(SECTION_TYPES).map(([name, type]) => ({ name: nameAt(name), type }));
  const contents = [Buffer.from(names.padEnd(Math.ceil(names.length / 8) * 8, "\0")), table, buildId];

  // The section headers follow the ELF header, and the first of them is the null section.
  const headers = Buffer.alloc(HEADER_BYTES + (sections.length + 1) * SECTION_HEADER_BYTES);
  headers.write("\x7fELF\x02\x01\x01", "latin1");
  headers.writeUInt32LE(1, 20);
  headers.writeUInt32LE(HEADER_BYTES, 40);
  for (const [offset, value] of [
    [52, HEADER_BYTES],
    [58, SECTION_HEADER_BYTES],
    [60, sections.length + 1],
    [62, 1],
  ] as const)
    headers.writeUInt16LE(value, offset);
  let end = headers.length;
  for (const [index, { name, type }] of sections.entries()) {
    const header = headers.subarray(HEADER_BYTES + (index + 1) * SECTION_HEADER_BYTES);
    const size = contents[index]?.length ?? 0;
    // The fields written are sh_name, sh_type, sh_offset, sh_size, sh_link and sh_entsize.
    const isTable = contents[index] === table;
    for (const [offset, value] of [
      [0, name],
      [4, type],
      [24, end],
      [32, size],
      [40, Number(isTable)],
      [56, isTable ? SYMBOL_BYTES : 0],
    ] as const)
      header.writeUInt32LE(value, offset);
    end += size;
  }
  return Buffer.concat([headers, ...contents]);
}

export interface SymbolFolder extends Disposable {
  path: string;
}

/** Writes a small file for each probed path. bpftrace needs them only until it has attached. */
export function symbolFolder(files: Map<string, ExtraSymbols>): SymbolFolder {
  const path = mkdtempSync(join(process.env.TRACEGADGET_STATE_DIR ?? tmpdir(), "tracegadget-symbols-"));
  const remove = (): void => rmSync(path, { recursive: true, force: true });
  try {
    for (const [probed, symbols] of files) {
      mkdirSync(dirname(join(path, probed)), { recursive: true });
      writeFileSync(join(path, probed), symbolFile(symbols));
    }
  } catch (error) {
    remove();
    throw error;
  }
  return { path, [Symbol.dispose]: remove };
}
