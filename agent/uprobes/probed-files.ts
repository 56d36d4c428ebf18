import type { FileHandle } from "node:fs/promises";
import { hasCode, messageOf } from "../../base/error.ts";
import type { Target } from "../../catalogue/manifest.ts";
import type { BpfObject } from "../bpf/object.ts";
import type { SelfInspector } from "../bpf/self-inspector.ts";
import { type ByteSource, ElfFile } from "../elf/elf-file.ts";
import { type Choice, chooseMethod, isTarget } from "./choose-method.ts";

/** Probes outlast a file's last container, so that a restarted one is traced from its start. */
const LINGER_MS = 30_000;
const MAX_FILES = 256;

export type Outcome =
  | { kind: "attached"; method: string }
  | { kind: "failed"; reason: "Unsupported" | "AttachFailed"; detail: string };

export interface ProbedFile {
  readonly outcome: Outcome;
  readonly users: Set<number>;
}

interface Entry extends ProbedFile {
  /** Keeps the inode, and so its identity, alive. */
  handle: FileHandle;
  /** Changes if the file is rewritten in place. */
  stamp: string;
  links: number[];
  unusedSinceMs?: number;
}

function sourceOf(handle: FileHandle, size: number): ByteSource {
  return {
    size,
    async read(offset, length) {
      const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, offset);
      return buffer.subarray(0, bytesRead);
    },
  };
}

export function failure(error: unknown): Outcome {
  const reason = hasCode(error, "unsupported", "malformed") ? "Unsupported" : "AttachFailed";
  return { kind: "failed", reason, detail: messageOf(error) };
}

/**
 * A uprobe belongs to a file and fires in every process that maps it, so each underlying file is
 * probed once, however many containers share it. The caller makes one call at a time.
 */
export class ProbedFiles {
  readonly #object: BpfObject;
  readonly #inspector: SelfInspector;
  readonly #entries = new Map<string, Entry>();

  constructor(object: BpfObject, inspector: SelfInspector) {
    this.#object = object;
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

      const elf = await ElfFile.open(sourceOf(handle, size));
      if (!(await isTarget(elf, target, matchedByName))) return undefined;
      if (this.#entries.size >= MAX_FILES)
        throw new Error(`the trace already probes ${MAX_FILES} files on this node`);
      const links: number[] = [];
      const outcome = await this.#attach(elf, target, handle, links);
      const entry: Entry = { outcome, users: new Set(), handle, stamp, links };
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
    await this.#object.detach(entry.links);
    await entry.handle.close();
  }

  async #attach(elf: ElfFile, target: Target, handle: FileHandle, links: number[]): Promise<Outcome> {
    let choice: Choice;
    try {
      choice = await chooseMethod(elf, target, (program) => this.#object.isReturnProbe(program));
    } catch (error) {
      return failure(error);
    }
    const path = `/proc/self/fd/${handle.fd}`;
    const { cookie, name } = choice.method;
    try {
      for (const placement of choice.placements) {
        links.push(
          await (placement.kind === "usdt"
            ? this.#object.attachUsdt(placement.program, path, placement, cookie)
            : this.#object.attachUprobe(placement.program, path, placement.fileOffset, cookie)),
        );
      }
      return { kind: "attached", method: name };
    } catch (error) {
      await this.#object.detach(links.splice(0));
      return { kind: "failed", reason: "AttachFailed", detail: messageOf(error) };
    }
  }
}
