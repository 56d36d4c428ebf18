// Finds the function that runs every collection.
// Sources, in github.com/python/cpython: Python/gc.c, Python/gc_free_threading.c and Modules/gcmodule.c.
import { hasCode, TraceError } from "../../../base/error.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { locateFunction } from "../../linux/elf/locate-function.ts";
import { type ElfSymbol, findFunction } from "../../linux/elf/symbols.ts";

const START_MESSAGE = "gc: collecting generation";
const END_MESSAGE = "gc: done";
/** A compiler gives these suffixes to a copy of a function that takes other arguments. */
const CHANGED_ARGUMENTS = /\.(?:constprop|isra)\b/;

export class Collector {
  readonly #elf: ElfFile;
  readonly #names: string[];
  readonly #messages: string[];
  #located: Promise<number[]> | undefined;

  /** `minor` is undefined for a release that we do not know. */
  constructor(elf: ElfFile, minor: number | undefined, isIncremental: boolean) {
    this.#elf = elf;
    // Other releases have a _PyGC_Collect too, but only gc.collect() calls it there.
    if (isIncremental) this.#names = ["_PyGC_Collect"];
    else if (minor === undefined) this.#names = ["gc_collect_main", "collect", "_PyGC_Collect"];
    else this.#names = [minor >= 10 ? "gc_collect_main" : "collect"];
    // The first releases of the incremental collector print nothing at the end.
    this.#messages = isIncremental ? [START_MESSAGE] : [START_MESSAGE, END_MESSAGE];
  }

  async named(): Promise<number[]> {
    const symbols = await this.#symbols();
    if (symbols.length > 0) return symbols.map(({ address }) => address);
    const stripped = this.#elf.section(".symtab") ? "" : " (it is stripped)";
    throw new TraceError("unsupported", `it has no symbol ${this.#names.join(" or ")}${stripped}`);
  }

  located(): Promise<number[]> {
    this.#located ??= locateFunction(this.#elf, this.#messages);
    return this.#located;
  }

  /**
   * The function, if its arguments are surely those in the source. Its callers pass different values, so a compiler
   * cannot build one of them in without making a second copy.
   */
  async withAllArguments(): Promise<number | undefined> {
    const symbols = await this.#symbols();
    if (symbols.some(({ name }) => CHANGED_ARGUMENTS.test(name))) return undefined;
    try {
      const copies = await (symbols.length > 0 ? this.named() : this.located());
      return copies.length === 1 ? copies[0] : undefined;
    } catch (error) {
      if (hasCode(error, "unsupported", "malformed")) return undefined;
      throw error;
    }
  }

  async #symbols(): Promise<ElfSymbol[]> {
    for (const name of this.#names) {
      const symbols = (await findFunction(this.#elf, name)).filter(({ kind }) => kind === "function");
      if (symbols.length > 0) return symbols;
    }
    return [];
  }
}
