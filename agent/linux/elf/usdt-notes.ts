// Reads a file's USDT probes from its SystemTap notes. There is one note for each call site:
// https://sourceware.org/systemtap/wiki/UserSpaceProbeImplementation
import { TraceError } from "../../../base/error.ts";
import { type ElfFile, malformedElf, readAddress } from "./elf-file.ts";

const NOTE_HEADER_BYTES = 12;
const NT_STAPSDT = 3;
const ADDRESSES_BYTES = 24;
const MAX_SITES = 65_536;
/** A real USDT site holds a no-op: x86-64's one-byte or five-byte form, or arm64's. */
const NO_OPS = [Buffer.of(0x90), Buffer.of(0x0f, 0x1f, 0x44, 0x00), Buffer.of(0x1f, 0x20, 0x03, 0xd5)];

export interface UsdtSite {
  provider: string;
  name: string;
  address: number;
  /** Zero if the probe has no semaphore. */
  semaphoreAddress: number;
  /** Assembler operands, such as "-4@%edi 8@16(%rsp)". */
  operands: string;
}

function aligned(size: number): number {
  return Math.ceil(size / 4) * 4;
}

/**
 * Tools such as prelink change a file's addresses without updating its notes. `base` is the present address
 * of the .stapsdt.base section, and each note records the original, so the difference corrects the note.
 */
function parseUsdtNotes(notes: Buffer, base: number | undefined): UsdtSite[] {
  const sites: UsdtSite[] = [];
  for (let at = 0; at < notes.length; ) {
    if (at + NOTE_HEADER_BYTES > notes.length) throw malformedElf("a probe note is cut short");
    const start = at + NOTE_HEADER_BYTES + aligned(notes.readUInt32LE(at));
    const size = notes.readUInt32LE(at + 4);
    const type = notes.readUInt32LE(at + 8);
    if (start + size > notes.length) throw malformedElf("a probe note is cut short");
    at = start + aligned(size);
    if (type !== NT_STAPSDT) continue;

    const [provider, name, operands, rest] = notes
      .toString("utf8", start + ADDRESSES_BYTES, start + size)
      .split("\0", 4);
    if (!provider || !name || operands === undefined || rest === undefined) {
      throw malformedElf("a probe note lacks its name or arguments");
    }
    if (sites.length === MAX_SITES) throw malformedElf(`it has more than ${MAX_SITES} probe sites`);
    const [address = 0, notedBase, semaphore] = [0, 8, 16].map((offset) =>
      readAddress(notes, start + offset),
    );
    const moved = base !== undefined && notedBase ? base - notedBase : 0;
    sites.push({
      provider,
      name,
      operands,
      address: address + moved,
      semaphoreAddress: semaphore ? semaphore + moved : 0,
    });
  }
  return sites;
}

/** Each probe asks for the sites several times, and a JVM has hundreds. They are freed with the notes. */
const parsed = new WeakMap<Buffer, UsdtSite[]>();

export async function usdtSites(elf: ElfFile): Promise<readonly UsdtSite[]> {
  const section = elf.section(".note.stapsdt");
  if (!section) return [];
  const notes = await elf.contents(section);
  const sites = parsed.get(notes) ?? parseUsdtNotes(notes, elf.section(".stapsdt.base")?.address);
  parsed.set(notes, sites);
  return sites;
}

/** Refuses a note that points at real code, where a probe could change what the program does. */
export async function checkUsdtSite(elf: ElfFile, { address }: UsdtSite): Promise<void> {
  const instruction = await elf.codeAt(address, 4);
  if (NO_OPS.some((noOp) => instruction.subarray(0, noOp.length).equals(noOp))) return;
  throw new TraceError(
    "unsupported",
    "its probe note points at code that is no probe site, where a probe could crash the process",
  );
}
