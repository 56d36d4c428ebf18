// Reads a file's constant tables of pointers, such as a library's tables of methods. Stripping leaves them in place,
// so they lead to functions that have no symbol.
import { findFrame } from "./eh-frame.ts";
import { type ElfFile, MAX_SECTION_BYTES, viewAddress } from "./elf-file.ts";
import { pointerReader } from "./relocations.ts";

export const POINTER_BYTES = 8;

export interface Tables {
  bytes: Buffer;
  /** The address that the pointer at this offset in `bytes` will hold. It is 0 for null, and past the end. */
  pointerAt: (offset: number) => number;
}

/** Such tables lie in .data.rel.ro, or among the other constants if the code is built for a fixed address. */
export async function constantTables(elf: ElfFile, name: ".data.rel.ro" | ".rodata"): Promise<Tables> {
  const section = elf.section(name);
  if (!section || section.size > MAX_SECTION_BYTES) return { bytes: Buffer.alloc(0), pointerAt: () => 0 };
  const [bytes, relocated] = [await elf.contents(section), await pointerReader(elf)];
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  return {
    bytes,
    pointerAt: (offset) =>
      offset + POINTER_BYTES > bytes.length
        ? 0
        : viewAddress(view, offset) || (relocated(section.address + offset) ?? 0),
  };
}

/** The size of the function that starts at this address, or undefined if the unwinding tables know of none. */
export async function functionSizeAt(elf: ElfFile, address: number): Promise<number | undefined> {
  const frames = elf.section(".eh_frame");
  const frame = frames && findFrame(await elf.contents(frames), frames.address, address);
  return frame?.start === address ? frame.end - address : undefined;
}
