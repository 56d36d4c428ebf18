// Finds the source of an address in a file that carries such tables, with the calls that the compiler inlined there.
import type { Frame } from "../../stream/stack-frames.ts";
import type { ContainerFile } from "../files/container-file.ts";
import type { FileAccess } from "../files/file-access.ts";

export interface SourceFrames {
  /** Innermost first, so the last is the function that holds the machine code. A native frame's file is left empty. */
  frames: Frame[];
  /** How far the address lies from the start of that last function. */
  offset: number;
}

export class SourceTables {
  /** Gives undefined if the file has no table for this place. */
  async at(
    _file: ContainerFile,
    _fileOffset: number,
    _access: FileAccess,
  ): Promise<SourceFrames | undefined> {
    return undefined;
  }
}
