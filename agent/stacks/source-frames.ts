// Finds the source of an address in a file that carries such tables, with the calls that the compiler inlined there.
import { setImmediate } from "node:timers/promises";
import { hasCode } from "../../base/error.ts";
import type { Frame } from "../../stream/stack-frames.ts";
import type { ContainerFile } from "../files/container-file.ts";
import type { FileAccess } from "../files/file-access.ts";
import type { Means } from "../linux/dwarf/sections.ts";
import { ElfFile } from "../linux/elf/elf-file.ts";
import { GoSourceTable } from "../runtimes/go/source-table.ts";
import { InlinedFrames, RecentNames } from "./inlined-frames.ts";
import { MemoryShares } from "./memory-shares.ts";
import { PageCache } from "./page-cache.ts";

/** A file's headers stay in memory with its tables. Linkers write a few kilobytes of them. */
const MAX_HEADER_BYTES = 64 * 1024;
/** What one trace keeps of all its files' debugging information. */
const MAX_DEBUG_BYTES = 32 * 1024 * 1024;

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
  table: GoSourceTable | InlinedFrames;
}

/** A container controls its own files, so a table that makes no sense counts as none. */
function unlessTemporary(error: unknown): undefined {
  if (hasCode(error, "unavailable")) throw error;
  return undefined;
}

export class SourceTables {
  readonly #tables = new WeakMap<ContainerFile, Promise<Tables | undefined>>();
  readonly #pages = new PageCache();
  readonly #names = new RecentNames();
  readonly #memory = new MemoryShares(MAX_DEBUG_BYTES);

  /** Gives undefined if the file has no table for this place. It throws only if a later try may succeed. */
  async at(file: ContainerFile, fileOffset: number, access: FileAccess): Promise<SourceFrames | undefined> {
    const tables = await this.#tablesOf(file, access);
    const address = tables?.elf.addressAt(fileOffset);
    if (!tables || address === undefined) return undefined;
    const [{ table }, means] = [tables, this.#meansOf(file, access)];
    const found =
      table instanceof GoSourceTable ? table.at(address, means.source) : table.at(fileOffset, address, means);
    return found.catch(unlessTemporary);
  }

  #meansOf(file: ContainerFile, access: FileAccess): Means {
    return {
      source: this.#pages.sourceOf(file, access),
      pause: () => setImmediate().then(() => access.shared.meter.spendOnFiles(0)),
      reserve: (bytes) => this.#memory.reserve(file, bytes),
    };
  }

  #tablesOf(file: ContainerFile, access: FileAccess): Promise<Tables | undefined> {
    let tables = this.#tables.get(file);
    if (!tables) {
      tables = this.#find(file, access).catch((error: unknown) => {
        this.#memory.release(file);
        return unlessTemporary(error);
      });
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
        const means = this.#meansOf(file, access);
        const table =
          (await GoSourceTable.of(elf, means.source)) ?? (await InlinedFrames.of(elf, means, this.#names));
        elf.forgetContents();
        return table && { elf, table };
      },
      { access },
    );
  }
}
