import { setImmediate } from "node:timers/promises";
import { hasCode } from "../../base/error.ts";
import type { Shared } from "../../base/shared.ts";
import type { ContainerFile } from "../files/container-file.ts";
import type { FileAccess } from "../files/file-access.ts";
import type { SelfInspector } from "../linux/bpf/self-inspector.ts";
import { type KernelSymbol, readKernelSymbols } from "./kernel-symbols.ts";
import { readSymbolTable, type SymbolTable } from "./symbol-table.ts";

export interface BorrowedTable extends SymbolTable {
  /** Call this once, before closing the file, since only an open file keeps its identity. */
  giveBack(): void;
}

/** The symbols from which a node's traces name their stacks. Each table is in memory once, however many use it. */
export class StackNames {
  readonly #inspector: Shared<SelfInspector>;
  /** By the identity of the file behind any overlay. */
  readonly #tables = new Map<string, { table: SymbolTable; borrowers: number }>();
  #kernel: { symbols: Promise<KernelSymbol[]>; readAtMs: number } | undefined;

  constructor(inspector: Shared<SelfInspector>) {
    this.#inspector = inspector;
  }

  /** Modules and BPF programs come and go, so a list that is older than `sinceMs` (`performance.now()`) is read again. */
  kernelSymbols(sinceMs: number): Promise<KernelSymbol[]> {
    if (!this.#kernel || this.#kernel.readAtMs < sinceMs)
      this.#kernel = { symbols: readKernelSymbols(), readAtMs: performance.now() };
    return this.#kernel.symbols;
  }

  /**
   * Reads the file through `access`, unless some trace has its table already. Traces share only finished
   * tables, so that no trace waits for another's file system or CPU budget. A file that is not ELF has no table.
   */
  async borrowTable(file: ContainerFile, access: FileAccess): Promise<BorrowedTable | undefined> {
    const key = await this.#identify(file, access);
    const pause = (): Promise<void> => setImmediate().then(() => access.shared.meter.spendOnFiles(0));
    const known = key === undefined ? undefined : this.#tables.get(key)?.table;
    const table = known ?? (await file.parse((source) => readSymbolTable(source, pause), { access }));
    if (!table || key === undefined) return table && { ...table, giveBack: () => undefined };
    const entry = this.#tables.get(key) ?? { table, borrowers: 0 };
    this.#tables.set(key, entry);
    entry.borrowers++;
    return { ...entry.table, giveBack: () => --entry.borrowers === 0 && this.#tables.delete(key) };
  }

  close(): void {
    this.#kernel = undefined;
  }

  /** Gives undefined if the kernel cannot identify the file, whose table is then not shared. */
  async #identify(file: ContainerFile, access: FileAccess): Promise<string | undefined> {
    await using resources = new AsyncDisposableStack();
    try {
      return `${await file.backingInode(await this.#inspector.use(resources), access)}:${file.stamp}`;
    } catch (error) {
      if (hasCode(error, "unavailable")) throw error;
      return undefined;
    }
  }
}
