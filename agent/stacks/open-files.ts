import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import type { ContainerFile } from "../files/container-file.ts";
import type { FileAccess } from "../files/file-access.ts";
import { type MappedFile, openMappedFile } from "../files/process-files.ts";
import { type HeldRoot, HeldRoots } from "./held-roots.ts";
import type { BorrowedTable, StackNames } from "./stack-names.ts";

const MAX_FILES = 256;
const MAX_IDENTITIES = 16_384;
/** The limit for all of a trace's symbol tables together, not counting the table in use. */
const MAX_TABLE_BYTES = 128 * 1024 * 1024;

interface LoadedTable {
  table?: BorrowedTable;
  /** Why some or all of the symbols could not be read. */
  problem?: string;
}

/** Containers that run one image may share this. */
export interface OpenFile {
  key: string;
  file: ContainerFile;
  loaded?: LoadedTable;
}

/** A file as one container has it. Whatever depends on that container's other files belongs here. */
export interface FileInContainer {
  open: OpenFile;
  path: string;
  /** The root of a process that mapped the file. */
  root: Promise<HeldRoot | undefined>;
  /** Undefined until the debug file has been looked for. */
  debug?: { open: OpenFile; path: string } | "none";
}

/** Moves a key to the end of a map, and drops the oldest entry if the map has grown too large. */
export function touch<Key, Item>(map: Map<Key, Item>, key: Key, item: Item, limit: number): Item | undefined {
  map.delete(key);
  map.set(key, item);
  const [oldest] = map;
  return oldest && map.size > limit && map.delete(oldest[0]) ? oldest[1] : undefined;
}

function dropTable(open: OpenFile): void {
  open.loaded?.table?.giveBack();
  open.loaded = undefined;
}

function closeFile(open: OpenFile): Promise<void> {
  dropTable(open);
  return open.file.close();
}

/** The files from which one trace names addresses. They are kept open, since their processes may soon be gone. */
export class OpenFiles {
  readonly roots = new HeldRoots();
  /** By the key of the mapped file. The file that was used last comes last. */
  readonly #files = new Map<string, OpenFile>();
  /** By each identity under which a file has been opened. */
  readonly #identities = new Map<string, FileInContainer>();
  readonly #names: StackNames;
  #isClosed = false;

  constructor(names: StackNames) {
    this.#names = names;
  }

  get isFull(): boolean {
    return this.#files.size >= MAX_FILES;
  }

  get(identity: string): FileInContainer | undefined {
    const known = this.#identities.get(identity);
    return known && this.use(known.open) ? known : undefined;
  }

  /** Keeps a file from being the next that is closed. Gives false if it has been closed already. */
  use(open: OpenFile): boolean {
    if (this.#files.get(open.key) !== open) return false;
    this.#files.delete(open.key);
    this.#files.set(open.key, open);
    return true;
  }

  /** `holdRoot` is called only if the file is new to its container. */
  async open(
    identities: string[],
    mapped: MappedFile,
    access: FileAccess,
    holdRoot: () => FileInContainer["root"],
  ): Promise<void> {
    const { key, path } = mapped;
    const file = this.#files.has(key) ? undefined : await openMappedFile(mapped, access);
    const open = this.#keep(key, file);
    if (!open) return;
    const earlier = identities.map((identity) => this.#identities.get(identity));
    const known = earlier.find((it) => it?.open === open && it.path === path) ?? {
      open,
      path,
      root: holdRoot(),
    };
    for (const identity of identities) touch(this.#identities, identity, known, MAX_IDENTITIES);
  }

  /** Takes over a debug file, which from now on is closed like any other. */
  adopt(file: ContainerFile): OpenFile {
    const open = this.#keep(`debug ${file.device}:${file.inode}:${file.stamp}`, file);
    if (!open) throw new TraceError("unavailable", "the trace has stopped");
    return open;
  }

  #keep(key: string, file: ContainerFile | undefined): OpenFile | undefined {
    // Another container may have opened it meanwhile.
    const open = this.#isClosed ? undefined : (this.#files.get(key) ?? (file && { key, file }));
    if (open?.file !== file) void file?.close();
    const evicted = open && touch(this.#files, key, open, MAX_FILES);
    if (evicted) void closeFile(evicted);
    return open;
  }

  /** Closes a file whose contents have been replaced, so that it is read again. */
  discard(open: OpenFile): void {
    this.#files.delete(open.key);
    void closeFile(open);
  }

  /** Throws only if a later try may succeed. */
  async tableOf(open: OpenFile, access: FileAccess): Promise<LoadedTable> {
    if (open.loaded) return open.loaded;
    const loaded = await this.#names.borrowTable(open.file, access).then(
      (table): LoadedTable => ({ table, problem: table?.problem }),
      (error: unknown): LoadedTable => {
        if (hasCode(error, "unavailable")) throw error;
        return { problem: messageOf(error) };
      },
    );
    // While we read, another container may have loaded the same table, or the file may have been closed.
    dropTable(open);
    open.loaded = loaded;
    if (this.#isClosed || this.#files.get(open.key) !== open) dropTable(open);
    let bytes = 0;
    for (const other of [...this.#files.values()].reverse()) {
      if (other === open || !other.loaded?.table) continue;
      bytes += other.loaded.table.bytes;
      if (bytes > MAX_TABLE_BYTES) dropTable(other);
    }
    return loaded;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.roots.close();
    await Promise.all(this.#files.values().map(closeFile));
  }
}
