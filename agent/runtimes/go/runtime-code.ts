// Answers questions about the machine code of the runtime's functions, by their names.
import { disassemblerFor } from "../../linux/disassembly/disassembler.ts";
import type { Instruction } from "../../linux/disassembly/instruction.ts";
import { type ElfFile, malformedElf } from "../../linux/elf/elf-file.ts";
import type { GoFunction, GoFunctions } from "./function-table.ts";
import { type GlobalUse, useFinderFor } from "./global-uses.ts";

/** The largest function that is examined has about 6 KiB. */
const MAX_FUNCTION_BYTES = 32 * 1024;
const MAX_CLOSURES = 12;

/** A function that the file lacks is treated as empty. */
export class RuntimeCode {
  readonly #elf: ElfFile;
  readonly #functions: GoFunctions;
  readonly #contents = new Map<GoFunction, Promise<Buffer>>();

  constructor(elf: ElfFile, functions: GoFunctions) {
    this.#elf = elf;
    this.#functions = functions;
  }

  find(name: string): GoFunction | undefined {
    return this.#functions.get(name);
  }

  /** The function literals in a function. The runtime uses them for work on a thread's system stack. */
  closuresOf(name: string): string[] {
    return [...this.#functions.keys()].filter((it) => it.startsWith(`${name}.func`)).slice(0, MAX_CLOSURES);
  }

  /** Go keeps no data between a function's instructions, so they can be decoded in one run. */
  async instructions(name: string): Promise<Instruction[]> {
    const found = this.find(name);
    if (!found) return [];
    const disassembler = await disassemblerFor(this.#elf.arch);
    return disassembler.decode(await this.#read(found), found.address, ({ flow }) => flow !== "unknown");
  }

  async calls(callers: string[], callee: string): Promise<Instruction[]> {
    const address = this.find(callee)?.address;
    const instructions = await Promise.all(callers.map((name) => this.instructions(name)));
    return instructions.flat().filter(({ flow, target }) => flow === "call" && address && target === address);
  }

  async globalUses(names: string[]): Promise<GlobalUse[]> {
    const findUses = await useFinderFor(this.#elf.arch);
    const functions = names.flatMap((name) => this.find(name) ?? []);
    return (
      await Promise.all(functions.map(async (it) => findUses(await this.#read(it), it.address)))
    ).flat();
  }

  async #read(found: GoFunction): Promise<Buffer> {
    if (found.size <= 0 || found.size > MAX_FUNCTION_BYTES)
      throw malformedElf("a function of the Go runtime has an impossible size");
    const contents = this.#contents.get(found) ?? this.#elf.codeAt(found.address, found.size);
    this.#contents.set(found, contents);
    return contents;
  }
}
