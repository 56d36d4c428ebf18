import { hasCode, TraceError } from "../../../base/error.ts";
import { Serial } from "../../../base/serial.ts";
import { Signal } from "../../../base/signal.ts";
import type { Target } from "../../../catalogue/manifest.ts";
import type { ContainerFile } from "../../files/container-file.ts";
import type { SelfInspector } from "../../linux/bpf/self-inspector.ts";
import { type ByteSource, ElfFile } from "../../linux/elf/elf-file.ts";
import { matchesName } from "../../runtimes/file-patterns.ts";
import { isTarget } from "../../sites/is-target.ts";
import { fileLinker } from "./file-linker.ts";
import { type PlacedFile, Placement } from "./placement.ts";
import { MAX_FILES, type PlacementTools } from "./placement-tools.ts";
import type { Planner, ProbePlan } from "./probe-plan.ts";
import { failure, type ProbedFile, type ProbeResult } from "./probe-result.ts";

/** Probes outlast a file's last container, so that a restarted one is traced from its start. */
const LINGER_MS = 30_000;

/** A target that a file may be. */
export interface Candidate {
  target: Target;
  matchedByName: boolean;
}

/** How a file was come upon. */
export interface Sighting {
  fileName: string;
  /** The trace is still looking at the processes that were running when it started. */
  isAtStart: boolean;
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
  inode: bigint;
  release?: () => Promise<void>;
  unusedSinceMs?: number;
}

interface OpenedFile extends Sighting {
  file: ContainerFile;
  inode: bigint;
  /** Parses the file the first time that it is called. */
  elf: () => Promise<ElfFile>;
}

/** A target whose probes have yet to be placed. */
interface Planned {
  target: Target;
  plan: ProbePlan;
}

function keyOf(target: Target, inode: bigint): string {
  return `${target.name}:${inode}`;
}

/** Targets of one group name their files alike, and so are used by the same containers. Many specifiers often do. */
function groupsOf(candidates: Candidate[]): Candidate[][] {
  const nameOf = ({ target }: Candidate): string =>
    JSON.stringify(target.reader ? target.name : [target.files, target.anyExecutable, target.anyLibrary]);
  return [...Map.groupBy(candidates, nameOf).values()];
}

/** Rethrows an error with the code "unavailable". */
function refusal(error: unknown, { matchedByName }: Candidate): ProbedFile | undefined {
  if (hasCode(error, "unavailable")) throw error;
  // A program that we cannot read is most likely not the target, unless its name says so.
  return matchedByName || !hasCode(error, "unsupported", "malformed")
    ? { result: failure(error), users: new Set() }
    : undefined;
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
  readonly #changes = new Map<bigint, { turns: Serial; count: number }>();
  /** For each open file, the number of entries and calls of `probe` that need it. */
  readonly #holders = new Map<ContainerFile, number>();
  readonly #stopping = new AbortController();
  #attaching = 0;

  constructor(planner: Planner, tools: PlacementTools, users: FileUsers, inspector: SelfInspector) {
    this.#planner = planner;
    this.#tools = tools;
    this.#users = users;
    this.#inspector = inspector;
  }

  /**
   * Probes the file for each candidate unless that is done already, and takes over the duty to close it. The file is
   * parsed only once. The result lacks the targets that the file is not. The only error thrown has the code
   * "unavailable", and means: try again later.
   */
  async probe(
    candidates: Candidate[],
    file: ContainerFile,
    sighting: Sighting,
  ): Promise<Map<Target, ProbedFile>> {
    const refusals = new Map<Target, ProbedFile | undefined>();
    let inode = 0n;
    this.#hold(file, 1);
    try {
      inode = await file.backingInode(this.#inspector);
      const probeGroups = async (source: ByteSource): Promise<void> => {
        let parsing: Promise<ElfFile> | undefined;
        const opened = { ...sighting, file, inode, elf: () => (parsing ??= ElfFile.open(source)) };
        try {
          for (const group of groupsOf(candidates)) await this.#probeGroup(group, opened, refusals);
        } finally {
          (await parsing?.catch(() => undefined))?.forgetContents();
        }
      };
      await this.#change(inode, () => file.parse(probeGroups, { signal: this.#stopping.signal }));
    } catch (error) {
      for (const candidate of candidates) refusals.set(candidate.target, refusal(error, candidate));
    } finally {
      this.#hold(file, -1);
    }
    return new Map(
      candidates.flatMap(({ target }) => {
        const probed = refusals.has(target) ? refusals.get(target) : this.#entries.get(keyOf(target, inode));
        return probed ? [[target, probed]] : [];
      }),
    );
  }

  async removeUnused(): Promise<void> {
    const removals = new Map<bigint, [string, Entry][]>();
    for (const [key, entry] of this.#entries) {
      entry.unusedSinceMs = entry.users.size > 0 ? undefined : (entry.unusedSinceMs ?? Date.now());
      if (
        entry.unusedSinceMs &&
        Date.now() - entry.unusedSinceMs >= LINGER_MS &&
        !this.#changes.has(entry.inode)
      )
        removals.set(entry.inode, [...(removals.get(entry.inode) ?? []), [key, entry]]);
    }
    await Promise.all(
      Array.from(removals, ([inode, entries]) => this.#change(inode, () => this.#remove(entries))),
    );
  }

  /** Takes the probes off single processes that have ended, or are no longer selected. */
  async reviewProcesses(): Promise<void> {
    const byPlacement = new Map(this.#entries.values().map((entry) => [entry.placement, entry]));
    const followed = [...byPlacement.values()].filter(({ placement }) => placement?.followsProcesses);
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
    await this.#remove([...this.#entries]);
    await this.#tools.close();
  }

  async #change<Result>(inode: bigint, change: () => Promise<Result>): Promise<Result> {
    const changes = this.#changes.get(inode) ?? { turns: new Serial(), count: 0 };
    this.#changes.set(inode, changes);
    changes.count++;
    return changes.turns.run(change).finally(() => --changes.count === 0 && this.#changes.delete(inode));
  }

  #hold(file: ContainerFile, more: number): void {
    const holders = (this.#holders.get(file) ?? 0) + more;
    if (holders > 0) this.#holders.set(file, holders);
    else if (this.#holders.delete(file)) void file.close();
  }

  /** The entries are removed side by side, so that the kernel waits once for all their links. */
  async #remove(entries: [key: string, entry: Entry][]): Promise<void> {
    const removals = entries.map(async ([key, { placement, release, file }]) => {
      this.#entries.delete(key);
      await placement?.remove();
      await release?.();
      this.#hold(file, -1);
    });
    await Promise.all(removals);
  }

  /** Makes an entry for each candidate that the file is, and adds those that it cannot tell of to `refusals`. */
  async #probeGroup(
    group: Candidate[],
    opened: OpenedFile,
    refusals: Map<Target, ProbedFile | undefined>,
  ): Promise<void> {
    const planned: Planned[] = [];
    let reserved = 0;
    try {
      for (const candidate of group) {
        const { target, matchedByName } = candidate;
        try {
          if (await this.#isKnown(target, opened)) continue;
          if (!(await isTarget(await opened.elf(), target, matchedByName))) continue;
          if (this.#entries.size + this.#attaching >= MAX_FILES)
            throw new Error(`the trace already probes ${MAX_FILES} files on this node`);
          this.#attaching++;
          reserved++;
          planned.push(...(await this.#plan(target, opened)));
        } catch (error) {
          refusals.set(target, refusal(error, candidate));
        }
      }
      const canJoin = planned.every(({ plan }) => plan.uprobes.every(({ program }) => program.isBatched));
      // The kernel may refuse just one place, so after a failure each target is tried by itself.
      if (planned.length > 1 && canJoin && (await this.#place(planned, opened)) === undefined) return;
      for (const one of planned) {
        const result = await this.#place([one], opened);
        if (result) this.#keep(one.target, opened, { result });
      }
    } finally {
      this.#attaching -= reserved;
      for (const { target, plan } of planned)
        if (!this.#entries.get(keyOf(target, opened.inode))?.placement) await plan.release();
    }
  }

  /** Removes the probes of a file that has been rewritten since they were placed. */
  async #isKnown(target: Target, { inode, file }: OpenedFile): Promise<boolean> {
    const key = keyOf(target, inode);
    const known = this.#entries.get(key);
    if (known?.file.stamp === file.stamp) known.unusedSinceMs = undefined;
    else if (known) await this.#remove([[key, known]]);
    return this.#entries.has(key);
  }

  /** Gives nothing if the file turns out not to be the target, or if it cannot be probed, which an entry then says. */
  async #plan(target: Target, opened: OpenedFile): Promise<Planned[]> {
    const elf = await opened.elf();
    try {
      if (elf.arch !== process.arch)
        throw new TraceError("unsupported", `it is built for ${elf.arch}, and runs under an emulator`);
      const plan = await opened.file.access.noting(this.#planner(elf, target));
      return plan ? [{ target, plan }] : [];
    } catch (error) {
      if (hasCode(error, "unavailable")) throw error;
      this.#keep(target, opened, { result: failure(error) });
      return [];
    }
  }

  /** Gives these targets one placement, and so the fewest links. If that fails, it gives the reason and leaves nothing. */
  async #place(planned: Planned[], opened: OpenedFile): Promise<ProbeResult | undefined> {
    const [first] = planned;
    if (!first) return undefined;
    const wanted = {
      uprobes: planned.flatMap(({ plan }) => plan.uprobes),
      checkLaunch: first.plan.checkLaunch,
    };
    const placement = new Placement(wanted, this.#describe(first.target, opened), this.#tools);
    try {
      await opened.file.access.noting(placement.start());
      for (const { plan } of planned) await plan.afterPlacing?.();
    } catch (error) {
      await placement.remove();
      if (hasCode(error, "unavailable")) throw error;
      return failure(error);
    }
    for (const { target, plan } of planned) {
      const { method, warnings, caveats, build, setting, release } = plan;
      const report = { method, warnings, caveats, build, setting, placement: placement.notes };
      this.#keep(target, opened, { result: { kind: "attached", ...report }, placement, release });
    }
    return undefined;
  }

  #keep(
    target: Target,
    { file, inode }: OpenedFile,
    outcome: Pick<Entry, "result" | "placement" | "release">,
  ): void {
    this.#entries.set(keyOf(target, inode), { ...outcome, users: new Set(), file, inode });
    this.#hold(file, 1);
  }

  #describe(target: Target, { file, inode, fileName, isAtStart }: OpenedFile): PlacedFile {
    const [key, isCLibrary] = [keyOf(target, inode), matchesName("c", fileName)];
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
}
