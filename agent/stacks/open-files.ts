import { hasCode } from "../../base/error.ts";
import type { ContainerFile } from "../files/container-file.ts";
import type { FileAccess } from "../files/file-access.ts";
import { type MappedFile, openMappedFile } from "../files/process-files.ts";
import type { BorrowedTable, StackNames } from "./stack-names.ts";

const MAX_FILES = 256;
const MAX_IDENTITIES = 16_384;
/** The limit for all of a trace's symbol tables together, not counting the table in use. */
const MAX_TABLE_BYTES = 128 * 1024 * 1024;

export interface OpenFile {
  key: string;
  file: ContainerFile;
  table?: BorrowedTable | "unreadable";
}

/** Moves a key to the end of a map, and drops the oldest entry if the map has grown too large. */
export function touch<Key, Item>(map: Map<Key, Item>, key: Key, item: Item, limit: number): Item | undefined {
  map.delete(key);
  map.set(key, item);
  const [oldest] = map;
  return oldest && map.size > limit && map.delete(oldest[0]) ? oldest[1] : undefined;
}

function dropTable(open: OpenFile): void {
  if (typeof open.table === "object") open.table.giveBack();
  open.table = undefined;
}

function closeFile(open: OpenFile): Promise<void> {
  dropTable(open);
  return open.file.close();
}

/** The files from which one trace names addresses. They are kept open, since their processes may soon be gone. */
export class OpenFiles {
  /** By the key of the mapped file. The file that was used last comes last. */
  readonly #files = new Map<string, OpenFile>();
  /** The file and its path, by each identity under which it has been opened. */
  readonly #identities = new Map<string, { open: OpenFile; path: string }>();
  readonly #names: StackNames;
  #isClosed = false;

  constructor(names: StackNames) {
    this.#names = names;
  }

  get isFull(): boolean {
    return this.#files.size >= MAX_FILES;
  }

  get(identity: string): { open: OpenFile; path: string } | undefined {
    const known = this.#identities.get(identity);
    if (!known || this.#files.get(known.open.key) !== known.open) return undefined;
    touch(this.#files, known.open.key, known.open, MAX_FILES);
    return known;
  }

  async open(identities: string[], mapped: MappedFile, access: FileAccess): Promise<void> {
    const { key, path } = mapped;
    const file = this.#files.has(key) ? undefined : await openMappedFile(mapped, access);
    // Another container may have opened it meanwhile.
    const open = this.#isClosed ? undefined : (this.#files.get(key) ?? (file && { key, file }));
    if (open?.file !== file) void file?.close();
    if (!open) return;
    for (const identity of identities) touch(this.#identities, identity, { open, path }, MAX_IDENTITIES);
    const evicted = touch(this.#files, key, open, MAX_FILES);
    if (evicted) void closeFile(evicted);
  }

  /** Closes a file whose contents have been replaced, so that it is read again. */
  discard(open: OpenFile): void {
    this.#files.delete(open.key);
    void closeFile(open);
  }

  async loadTable(open: OpenFile, access: FileAccess): Promise<void> {
    const table = await this.#names.borrowTable(open.file, access).catch((error: unknown) => {
      if (hasCode(error, "unavailable")) throw error;
      return "unreadable" as const;
    });
    // While we read, another container may have loaded the same table, or the file may have been closed.
    dropTable(open);
    open.table = table;
    if (this.#isClosed || this.#files.get(open.key) !== open) dropTable(open);
    let bytes = 0;
    for (const other of [...this.#files.values()].reverse()) {
      if (other === open || typeof other.table !== "object") continue;
      bytes += other.table.bytes;
      if (bytes > MAX_TABLE_BYTES) dropTable(other);
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(this.#files.values().map(closeFile));
  }
}
