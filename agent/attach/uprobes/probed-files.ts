import { hasCode, messageOf, TraceError } from "../../../base/error.ts";
import { Serial } from "../../../base/serial.ts";
import { Signal } from "../../../base/signal.ts";
import type { Target } from "../../../catalogue/manifest.ts";
import type { ContainerFile } from "../../files/container-file.ts";
import type { FileAccess } from "../../files/file-access.ts";
import type { SelfInspector } from "../../linux/bpf/self-inspector.ts";
import { type ByteSource, ElfFile } from "../../linux/elf/elf-file.ts";
import { matchesName } from "../../runtimes/file-patterns.ts";
import { isTarget } from "../../sites/is-target.ts";
import { fileLinker } from "./file-linker.ts";
import { type PlacedFile, Placement } from "./placement.ts";
import type { PlacementNotes } from "./placement-notes.ts";
import { MAX_FILES, type PlacementTools } from "./placement-tools.ts";
import type { Planner, ProbeReport } from "./probe-plan.ts";

/** Probes outlast a file's last container, so that a restarted one is traced from its start. */
const LINGER_MS = 30_000;

export type ProbeResult =
  | ({ kind: "attached"; placement: Readonly<PlacementNotes> } & ProbeReport)
  | { kind: "failed"; reason: "Unsupported" | "AttachFailed"; detail: string }
  /** The container's files have not all been looked at. A separate problem of that container says why. */
  | { kind: "postponed" };

/** How a file was come upon. */
export interface Sighting {
  fileName: string;
  matchedByName: boolean;
  /** The trace is still looking at the processes that were running when it started. */
  isAtStart: boolean;
}

export interface ProbedFile {
  readonly result: ProbeResult;
  /** The ids of the running workloads that map the file. */
  readonly users: Set<number>;
  readonly placement?: Placement;
}

/** The selected processes, as the finder knows them. */
export interface FileUsers {
  /** Gives those that map the file. */
  processesMapping(file: ProbedFile): Promise<number[]>;
  /** Gives all the processes of the workloads that use the file. */
  processesAround(file: ProbedFile): ReadonlySet<number>;
}

interface Entry extends ProbedFile {
  /** The file stays open, because an inode's address identifies it only while it is in use. */
  file: ContainerFile;
  release?: () => Promise<void>;
  unusedSinceMs?: number;
}

/** A file that has turned out to be a target. */
interface Found extends Sighting {
  key: string;
  target: Target;
  file: ContainerFile;
  inode: bigint;
}

/**
 * Gives a file's result for one process that maps it, or undefined if the process has gone untraced. The only error
 * thrown has the code "unavailable".
 */
export async function resultFor(
  { result, placement }: ProbedFile,
  pid: number,
  access: FileAccess,
  isNew: boolean,
): Promise<ProbeResult | undefined> {
  try {
    return !placement || (await access.noting(placement.add(pid, access, isNew))) ? result : undefined;
  } catch (error) {
    if (hasCode(error, "unavailable")) throw error;
    return failure(error);
  }
}

export function failure(error: unknown): ProbeResult {
  const reason = hasCode(error, "unsupported", "malformed", "invalid") ? "Unsupported" : "AttachFailed";
  return { kind: "failed", reason, detail: messageOf(error).split("\n")[0] ?? "" };
}

/**
 * A uprobe belongs to a file and fires in every process that maps it, so each underlying file is
 * probed once, however many containers share it. Different files may be probed at the same time.
 */
export class ProbedFiles {
  /** A file's probes have moved, or there is something new to say of them. */
  readonly changed = new Signal<[file: ProbedFile]>();
  readonly #planner: Planner;
  readonly #tools: PlacementTools;
  readonly #users: FileUsers;
  readonly #inspector: SelfInspector;
  readonly #entries = new Map<string, Entry>();
  /** A queue for each file that is being probed or removed, so that two changes to it never overlap. */
  readonly #changes = new Map<string, { turns: Serial; count: number }>();
  readonly #stopping = new AbortController();
  #attaching = 0;

  constructor(planner: Planner, tools: PlacementTools, users: FileUsers, inspector: SelfInspector) {
    this.#planner = planner;
    this.#tools = tools;
    this.#users = users;
    this.#inspector = inspector;
  }

  /**
   * Probes the file unless it is probed already, and takes over the duty to close it. Gives undefined if the
   * file is not the target. The only error thrown has the code "unavailable", and means: try again later.
   */
  async probe(target: Target, file: ContainerFile, sighting: Sighting): Promise<ProbedFile | undefined> {
    const { matchedByName } = sighting;
    let entry: Entry | undefined;
    try {
      const inode = await file.backingInode(this.#inspector);
      const key = `${target.name}:${inode}`;
      entry = await this.#change(key, async () => {
        const known = this.#entries.get(key);
        if (known?.file.stamp === file.stamp) return Object.assign(known, { unusedSinceMs: undefined });
        if (known) await this.#remove(key, known);
        const examine = async (source: ByteSource): Promise<Entry | undefined> => {
          const elf = await ElfFile.open(source);
          return (await isTarget(elf, target, matchedByName))
            ? this.#add(elf, { ...sighting, key, target, file, inode })
            : undefined;
        };
        return file.parse(examine, { signal: this.#stopping.signal });
      });
      return entry;
    } catch (error) {
      if (hasCode(error, "unavailable")) throw error;
      // A program that we cannot read is most likely not the target, unless its name says so.
      return matchedByName || !hasCode(error, "unsupported", "malformed")
        ? { result: failure(error), users: new Set() }
        : undefined;
    } finally {
      if (entry?.file !== file) void file.close();
    }
  }

  async removeUnused(): Promise<void> {
    for (const [key, entry] of this.#entries) {
      entry.unusedSinceMs = entry.users.size > 0 ? undefined : (entry.unusedSinceMs ?? Date.now());
      if (entry.unusedSinceMs && Date.now() - entry.unusedSinceMs >= LINGER_MS && !this.#changes.has(key))
        await this.#change(key, () => this.#remove(key, entry));
    }
  }

  /** Takes the probes off single processes that have ended, or are no longer selected. */
  async reviewProcesses(): Promise<void> {
    const followed = [...this.#entries.values()].filter(({ placement }) => placement?.followsProcesses);
    await Promise.all(
      followed.map(async (it) => it.placement?.review(() => this.#users.processesAround(it))),
    );
  }

  /** Makes the calls of `probe` that are under way end at their next read. */
  interrupt(): void {
    this.#stopping.abort(new TraceError("unavailable", "the trace has stopped"));
  }

  /** Call this only once every other call has ended. */
  async removeAll(): Promise<void> {
    await Promise.all(Array.from(this.#entries, ([key, entry]) => this.#remove(key, entry)));
    await this.#tools.close();
  }

  async #change<Result>(key: string, change: () => Promise<Result>): Promise<Result> {
    const changes = this.#changes.get(key) ?? { turns: new Serial(), count: 0 };
    this.#changes.set(key, changes);
    changes.count++;
    return changes.turns.run(change).finally(() => --changes.count === 0 && this.#changes.delete(key));
  }

  async #remove(key: string, entry: Entry): Promise<void> {
    this.#entries.delete(key);
    await entry.placement?.remove();
    await entry.release?.();
    void entry.file.close();
  }

  #describe({ key, target, file, inode, fileName, isAtStart }: Found): PlacedFile {
    const isCLibrary = matchesName("c", fileName);
    return {
      link: fileLinker(file, this.#tools.linker),
      isCLibrary,
      // A reader's probes are on a runtime's rare events, so a replica usually pays too little to be worth a gap.
      inodeToCheck: isAtStart && !isCLibrary && !target.reader ? inode : undefined,
      processes: async () => {
        const entry = this.#entries.get(key);
        // The file's first container has not been entered as its user yet.
        if (entry?.file !== file) return [];
        return entry.users.size > 0 ? this.#users.processesMapping(entry) : undefined;
      },
      onChange: () => {
        const entry = this.#entries.get(key);
        if (entry) this.changed.emit(entry);
      },
    };
  }

  /** Places the target's probes, all or none. Gives undefined if the file turns out not to be the target. */
  async #place(elf: ElfFile, found: Found): Promise<Omit<Entry, "users" | "file"> | undefined> {
    if (elf.arch !== process.arch)
      throw new TraceError("unsupported", `it is built for ${elf.arch}, and runs under an emulator`);
    const plan = await this.#planner(elf, found.target);
    if (!plan) return undefined;
    const { method, warnings, caveats, build, setting, release, afterPlacing, ...kept } = plan;
    await using undo = new AsyncDisposableStack();
    undo.defer(release);
    const placement = new Placement(kept, this.#describe(found), this.#tools);
    undo.defer(() => placement.remove());
    await placement.start();
    await afterPlacing?.();
    undo.move();
    const report = { method, warnings, caveats, build, setting };
    return { result: { kind: "attached", placement: placement.notes, ...report }, placement, release };
  }

  async #add(elf: ElfFile, found: Found): Promise<Entry | undefined> {
    if (this.#entries.size + this.#attaching >= MAX_FILES)
      throw new Error(`the trace already probes ${MAX_FILES} files on this node`);
    const { key, file } = found;
    const keep = (outcome: Omit<Entry, "users" | "file">): Entry => {
      const entry = { ...outcome, users: new Set<number>(), file };
      this.#entries.set(key, entry);
      return entry;
    };
    this.#attaching++;
    try {
      const placed = await file.access.noting(this.#place(elf, found));
      return placed && keep(placed);
    } catch (error) {
      if (hasCode(error, "unavailable")) throw error;
      return keep({ result: failure(error) });
    } finally {
      this.#attaching--;
      elf.forgetContents();
    }
  }
}
