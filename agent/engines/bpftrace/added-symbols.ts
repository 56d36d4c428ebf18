// The symbols that we add to probed files, so that bpftrace attaches where we have worked out that it should.
import type { ExtraSymbols } from "./symbol-folder.ts";

const EXIT_PROBE = /u(?:ret)?probe:(\/proc\/\d+\/fd\/\d+):(tg_exit_\d+)/g;
const ENTRY_SYMBOL = /\btg_entry_\d+_\d+\b/g;

/** An address to probe, and the function that it belongs to. */
export interface NamedPlace {
  name: string;
  address: number;
}

export class AddedSymbols {
  /** The symbols of each probed file, by the file's path. */
  readonly files = new Map<string, ExtraSymbols>();
  /** The function that each of our symbols stands for. */
  readonly #functions = new Map<string, string>();

  addExit(path: string, file: Pick<ExtraSymbols, "buildId">, place: NamedPlace): string {
    const symbol = `tg_exit_${this.#functions.size}`;
    this.#add(path, file, symbol, place);
    return symbol;
  }

  /** Gives a wildcard for all the new symbols, so that bpftrace can attach them in one go. */
  addEntries(path: string, file: Pick<ExtraSymbols, "buildId">, places: NamedPlace[]): string {
    const prefix = `tg_entry_${this.#functions.size}_`;
    for (const [index, place] of places.entries()) this.#add(path, file, `${prefix}${index}`, place);
    return `${prefix}${places.length === 1 ? 0 : "*"}`;
  }

  /** Replaces our names in the output, so that `probe` and `func` show what the script's own probe would. */
  restoreNames(text: string): string {
    return text
      .replace(EXIT_PROBE, (whole, path: string, symbol: string) =>
        this.#functions.has(symbol) ? `uretprobe:${path}:${this.#functions.get(symbol)}` : whole,
      )
      .replace(ENTRY_SYMBOL, (symbol) => this.#functions.get(symbol) ?? symbol);
  }

  #add(path: string, { buildId }: Pick<ExtraSymbols, "buildId">, symbol: string, place: NamedPlace): void {
    const file = this.files.get(path) ?? { symbols: new Map(), buildId };
    this.files.set(path, file);
    file.symbols.set(symbol, place.address);
    this.#functions.set(symbol, place.name);
  }
}
