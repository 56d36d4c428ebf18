import type { FileHandle } from "node:fs/promises";
import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import type { Target } from "../../catalogue/manifest.ts";
import type { SelfInspector } from "../bpf/self-inspector.ts";
import { ElfFile } from "../elf/elf-file.ts";
import { isTarget } from "./choose-method.ts";

/** Probes outlast a file's last container, so that a restarted one is traced from its start. */
const LINGER_MS = 30_000;
const MAX_FILES = 256;

export type Outcome =
  | { kind: "attached"; method: string; warnings: string[] }
  | { kind: "failed"; reason: "Unsupported" | "AttachFailed"; detail: string };

export interface Attached {
  method: string;
  warnings: string[];
  detach: () => Promise<void>;
}

/** Places a target's probes in a file, all or none. Undefined means that the file is not the target after all. */
export type Attacher = (elf: ElfFile, target: Target, path: string) => Promise<Attached | undefined>;

export interface ProbedFile {
  readonly outcome: Outcome;
  readonly users: Set<number>;
}

interface Entry extends ProbedFile {
  /** Keeps the inode, and so its identity, alive. */
  handle: FileHandle;
  /** Changes if the file is rewritten in place. */
  stamp: string;
  detach?: () => Promise<void>;
  unusedSinceMs?: number;
}

export function failure(error: unknown): Outcome {
  const reason = hasCode(error, "unsupported", "malformed", "invalid") ? "Unsupported" : "AttachFailed";
  return { kind: "failed", reason, detail: messageOf(error).split("\n")[0] ?? "" };
}

/**
 * A uprobe belongs to a file and fires in every process that maps it, so each underlying file is
 * probed once, however many containers share it. The caller makes one call at a time.
 */
export class ProbedFiles {
  readonly #attacher: Attacher;
  readonly #inspector: SelfInspector;
  readonly #entries = new Map<string, Entry>();

  constructor(attacher: Attacher, inspector: SelfInspector) {
    this.#attacher = attacher;
    this.#inspector = inspector;
  }

  /** Probes the file unless it already is, and takes over the handle. Undefined if it is not the target. */
  async probe(target: Target, handle: FileHandle, matchedByName: boolean): Promise<ProbedFile | undefined> {
    let kept = false;
    try {
      const { size, mtimeMs } = await handle.stat();
      const key = `${target.name}:${await this.#inspector.backingInode(handle.fd)}`;
      const stamp = `${size}:${mtimeMs}`;
      const known = this.#entries.get(key);
      if (known?.stamp === stamp) return known;
      if (known) await this.#remove(key, known);

      const elf = await ElfFile.read(handle);
      if (!(await isTarget(elf, target, matchedByName))) return undefined;
      if (this.#entries.size >= MAX_FILES)
        throw new Error(`the trace already probes ${MAX_FILES} files on this node`);
      const result = await this.#attach(elf, target, handle.fd);
      if (!result) return undefined;
      const entry: Entry = { ...result, users: new Set(), handle, stamp };
      this.#entries.set(key, entry);
      kept = true;
      return entry;
    } catch (error) {
      // A program that we cannot read is most likely not the target, unless its name says so.
      return matchedByName || !hasCode(error, "unsupported", "malformed")
        ? { outcome: failure(error), users: new Set() }
        : undefined;
    } finally {
      if (!kept) await handle.close();
    }
  }

  async removeUnused(): Promise<void> {
    for (const [key, entry] of this.#entries) {
      entry.unusedSinceMs = entry.users.size > 0 ? undefined : (entry.unusedSinceMs ?? Date.now());
      if (entry.unusedSinceMs && Date.now() - entry.unusedSinceMs >= LINGER_MS)
        await this.#remove(key, entry);
    }
  }

  async removeAll(): Promise<void> {
    for (const [key, entry] of this.#entries) await this.#remove(key, entry);
  }

  async #remove(key: string, entry: Entry): Promise<void> {
    this.#entries.delete(key);
    await entry.detach?.();
    await entry.handle.close();
  }

  /** Undefined if the file turns out not to be the target. */
  async #attach(
    elf: ElfFile,
    target: Target,
    fd: number,
  ): Promise<Pick<Entry, "outcome" | "detach"> | undefined> {
    try {
      if (elf.arch !== process.arch)
        throw new TraceError("unsupported", `it is built for ${elf.arch}, and runs under an emulator`);
      const attached = await this.#attacher(elf, target, `/proc/self/fd/${fd}`);
      return (
        attached && {
          outcome: { kind: "attached", method: attached.method, warnings: attached.warnings },
          detach: attached.detach,
        }
      );
    } catch (error) {
      return { outcome: failure(error) };
    }
  }
}
