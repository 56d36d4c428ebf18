import { hasCode, messageOf, TraceError } from "../../../base/error.ts";
import { Serial } from "../../../base/serial.ts";
import type { Target } from "../../../catalogue/manifest.ts";
import type { ContainerFile } from "../../files/container-file.ts";
import type { FileAccess } from "../../files/file-access.ts";
import type { BpfObject, ProbeGuard } from "../../linux/bpf/object.ts";
import type { SelfInspector } from "../../linux/bpf/self-inspector.ts";
import { type ByteSource, ElfFile } from "../../linux/elf/elf-file.ts";
import type { SettingCheck } from "../../runtimes/probe-setting.ts";
import type { Build } from "../../runtimes/reader.ts";
import { isTarget } from "../../sites/is-target.ts";
import { guardOf } from "./probe-guard.ts";
import { type PerProcess, ProcessProbes } from "./process-probes.ts";

/** Probes outlast a file's last container, so that a restarted one is traced from its start. */
const LINGER_MS = 30_000;
const MAX_FILES = 256;

export type ProbeResult =
  | ({ kind: "attached" } & Omit<Attached, "detach" | "perProcess">)
  | { kind: "failed"; reason: "Unsupported" | "AttachFailed"; detail: string }
  /** The container's files have not all been looked at. A separate problem of that container says why. */
  | { kind: "postponed" };

/** What is kept of a file that a reader has examined. */
export interface AttachedBuild extends Pick<Build, "version" | "isVerified" | "countCollections"> {
  /** The number by which the gadget's maps know the file. */
  file: number;
  biasOf: ElfFile["biasOf"];
}

/** A setting without which a probe does not fire in a process. */
export interface NeededSetting {
  /** Completes "it fires only". */
  condition: string;
  check: SettingCheck;
  biasOf: ElfFile["biasOf"];
}

export interface Attached {
  method: string;
  warnings: string[];
  /** Limits of the probes that the user should hear of, though they are no fault. */
  caveats: string[];
  build?: AttachedBuild;
  setting?: NeededSetting;
  /** If this is set, nothing is attached yet. */
  perProcess?: PerProcess;
  detach: () => Promise<void>;
}

/** Places a target's probes in a file, all or none. Undefined means that the file is not the target after all. */
export type Attacher = (elf: ElfFile, target: Target, path: string) => Promise<Attached | undefined>;

export interface ProbedFile {
  readonly result: ProbeResult;
  /** The ids of the running workloads that map the file. */
  readonly users: Set<number>;
  /**
   * Set if each process must be probed by itself. It gives the result for this process, or undefined if the process
   * has gone. Like `probe`, it throws only "unavailable".
   */
  follow?: (pid: number, access: FileAccess) => Promise<ProbeResult | undefined>;
}

interface Entry extends ProbedFile {
  /** The file stays open, because an inode's address identifies it only while it is in use. */
  file: ContainerFile;
  detach?: () => Promise<void>;
  processes?: ProcessProbes;
  unusedSinceMs?: number;
}

function pathOf({ fd }: ContainerFile): string {
  return `/proc/self/fd/${fd}`;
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
  readonly #attacher: Attacher;
  readonly #object: BpfObject;
  readonly #inspector: SelfInspector;
  readonly #entries = new Map<string, Entry>();
  /** A queue for each file that is being probed or removed, so that two changes to it never overlap. */
  readonly #changes = new Map<string, { turns: Serial; count: number }>();
  readonly #stopping = new AbortController();
  #attaching = 0;

  constructor(attacher: Attacher, object: BpfObject, inspector: SelfInspector) {
    this.#attacher = attacher;
    this.#object = object;
    this.#inspector = inspector;
  }

  /**
   * Probes the file unless it is probed already, and takes over the duty to close it. Gives undefined if the
   * file is not the target. The only error thrown has the code "unavailable", and means: try again later.
   */
  async probe(target: Target, file: ContainerFile, matchedByName: boolean): Promise<ProbedFile | undefined> {
    let entry: Entry | undefined;
    try {
      const key = `${target.name}:${await file.backingInode(this.#inspector)}`;
      entry = await this.#change(key, async () => {
        const known = this.#entries.get(key);
        if (known?.file.stamp === file.stamp) return Object.assign(known, { unusedSinceMs: undefined });
        if (known) await this.#remove(key, known);
        const examine = async (source: ByteSource): Promise<Entry | undefined> => {
          const elf = await ElfFile.open(source);
          return (await isTarget(elf, target, matchedByName)) ? this.#add(key, elf, target, file) : undefined;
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

  /** Gives the workloads that must be scanned again, because one of their processes has lost its probes. */
  async removeUnused(): Promise<Set<number>> {
    const bereft = new Set<number>();
    for (const [key, entry] of this.#entries) {
      entry.unusedSinceMs = entry.users.size > 0 ? undefined : (entry.unusedSinceMs ?? Date.now());
      if (entry.unusedSinceMs && Date.now() - entry.unusedSinceMs >= LINGER_MS && !this.#changes.has(key))
        await this.#change(key, () => this.#remove(key, entry));
      else if (entry.processes) {
        const survivors = await this.#change(key, async () => entry.processes?.removeEnded());
        if (survivors?.length) for (const id of entry.users) bereft.add(id);
      }
    }
    return bereft;
  }

  /** Makes the calls of `probe` that are under way end at their next read. */
  interrupt(): void {
    this.#stopping.abort(new TraceError("unavailable", "the trace has stopped"));
  }

  /** Call this only once every call of `probe` and `removeUnused` has ended. */
  async removeAll(): Promise<void> {
    for (const [key, entry] of this.#entries) await this.#remove(key, entry);
  }

  async #change<Result>(key: string, change: () => Promise<Result>): Promise<Result> {
    const changes = this.#changes.get(key) ?? { turns: new Serial(), count: 0 };
    this.#changes.set(key, changes);
    changes.count++;
    return changes.turns.run(change).finally(() => --changes.count === 0 && this.#changes.delete(key));
  }

  async #remove(key: string, entry: Entry): Promise<void> {
    this.#entries.delete(key);
    await entry.processes?.removeAll();
    await entry.detach?.();
    void entry.file.close();
  }

  #followProcesses(key: string, entry: Entry, perProcess: PerProcess, guard: ProbeGuard): void {
    const [processes, path] = [new ProcessProbes(perProcess), pathOf(entry.file)];
    entry.processes = processes;
    entry.follow = (pid, access) =>
      this.#change(key, async () => {
        if (this.#entries.get(key) !== entry) return undefined;
        this.#object.guards.set(path, guard);
        try {
          return (await access.noting(processes.add(pid, access))) ? entry.result : undefined;
        } catch (error) {
          if (hasCode(error, "unavailable")) throw error;
          return failure(error);
        } finally {
          this.#object.guards.delete(path);
        }
      });
  }

  /** Gives undefined if the file turns out not to be the target. */
  async #add(key: string, elf: ElfFile, target: Target, file: ContainerFile): Promise<Entry | undefined> {
    if (this.#entries.size + this.#attaching >= MAX_FILES)
      throw new Error(`the trace already probes ${MAX_FILES} files on this node`);
    const path = pathOf(file);
    const keep = (result: ProbeResult, detach?: Entry["detach"]): Entry => {
      const entry = { result, detach, users: new Set<number>(), file };
      this.#entries.set(key, entry);
      return entry;
    };
    this.#attaching++;
    this.#object.guards.set(path, guardOf(file, elf));
    try {
      if (elf.arch !== process.arch)
        throw new TraceError("unsupported", `it is built for ${elf.arch}, and runs under an emulator`);
      const attached = await file.access.noting(this.#attacher(elf, target, path));
      if (!attached) return undefined;
      const { detach, perProcess, ...report } = attached;
      const entry = keep({ kind: "attached", ...report }, detach);
      if (perProcess) this.#followProcesses(key, entry, perProcess, guardOf(file, elf));
      return entry;
    } catch (error) {
      if (hasCode(error, "unavailable")) throw error;
      return keep(failure(error));
    } finally {
      this.#attaching--;
      this.#object.guards.delete(path);
      elf.forgetContents();
    }
  }
}
