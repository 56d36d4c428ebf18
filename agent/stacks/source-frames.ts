// Finds the source of an address in a file that carries such tables, with the calls that the compiler inlined there.
import { hasCode } from "../../base/error.ts";
import type { Frame } from "../../stream/stack-frames.ts";
import type { ContainerFile } from "../files/container-file.ts";
import type { FileAccess } from "../files/file-access.ts";
import { ElfFile } from "../linux/elf/elf-file.ts";
import { GoSourceTable } from "../runtimes/go/source-table.ts";
import { PageCache } from "./page-cache.ts";

/** A file's headers stay in memory with its tables. Linkers write a few kilobytes of them. */
const MAX_HEADER_BYTES = 64 * 1024;

export interface SourceFrames {
  /**
   * Innermost first, so the last is the function that holds the machine code. A native frame's file is left empty.
   * There are none inside a wrapper that Go's compiler made, so its time counts as its caller's.
   */
  frames: Frame[];
  /** How far the address lies from the start of that last function. */
  offset: number;
}

interface Tables {
  elf: ElfFile;
  go: GoSourceTable;
}

/** A container controls its own files, so a table that makes no sense counts as none. */
function unlessTemporary(error: unknown): undefined {
  if (hasCode(error, "unavailable")) throw error;
  return undefined;
}

export class SourceTables {
  readonly #tables = new WeakMap<ContainerFile, Promise<Tables | undefined>>();
  readonly #pages = new PageCache();

  /** Gives undefined if the file has no table for this place. It throws only if a later try may succeed. */
  async at(file: ContainerFile, fileOffset: number, access: FileAccess): Promise<SourceFrames | undefined> {
    const tables = await this.#tablesOf(file, access);
    const address = tables?.elf.addressAt(fileOffset);
    if (!tables || address === undefined) return undefined;
    return tables.go.at(address, this.#pages.sourceOf(file, access)).catch(unlessTemporary);
  }

  #tablesOf(file: ContainerFile, access: FileAccess): Promise<Tables | undefined> {
    let tables = this.#tables.get(file);
    if (!tables) {
      tables = this.#find(file, access).catch(unlessTemporary);
      this.#tables.set(file, tables);
      tables.catch(() => this.#tables.delete(file));
    }
    return tables;
  }

  #find(file: ContainerFile, access: FileAccess): Promise<Tables | undefined> {
    return file.parse(
      async (source) => {
        const elf = await ElfFile.open(source);
        if (elf.headers.reduce((sum, { bytes }) => sum + bytes.length, 0) > MAX_HEADER_BYTES)
          return undefined;
        const go = await GoSourceTable.of(elf, this.#pages.sourceOf(file, access));
        elf.forgetContents();
        return go && { elf, go };
      },
      { access },
    );
  }
}
