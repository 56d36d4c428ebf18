// Remembers where processes had their code. An address is named up to an interval after it was seen, and by then its
// process may have exited or executed another program, or its pid may be another's.
import type { MappedFile } from "../files/process-files.ts";
import type { ReportedCode } from "../files/reported-code.ts";
import { STAT } from "../linux/process/process-status.ts";

const MAX_PROCESSES = 8192;
const MAX_LAYOUTS_PER_PROCESS = 16;
const MAX_REGIONS_PER_SPACE = 2048;
const MAX_REGIONS = 131_072;
const MAX_RELATIVES_SEARCHED = 16;

/** Stands for the layout in the stacks of a gadget that was built before `tg_layout_id`. */
export const ANY_LAYOUT = 0;

/** A process between two execs. */
export interface SpaceKey {
  workloadId: number;
  pid: number;
  layoutId: number;
}

/** A range of code that comes from a file. */
export interface Region {
  range: MappedFile["range"];
  /** The same for every mapping of one file in one container. */
  identity: string;
  path: string;
  /** The kernel's report, if the file was not open by then. */
  reported?: ReportedCode;
  /** When the file was last looked for in vain. */
  soughtAtMs?: number;
}

export interface Space extends SpaceKey {
  /** The newest come first. */
  regions: Region[];
  /** When we last tried to read the process's own list. */
  triedAtMs: number;
  /** Its own list has been read, so it has no need of its relatives'. */
  isListed: boolean;
}

/** Computes `tg_layout_id` from the fields of /proc/PID/stat. */
export function layoutIdOf(fields: string[]): number {
  const field = (index: number): bigint => BigInt(fields[index] ?? 0);
  const sum = field(STAT.stackStart) + 3n * field(STAT.codeStart) + 5n * field(STAT.codeEnd);
  return Number((BigInt.asUintN(64, sum * 0x9e3779b97f4a7c15n) >> 32n) | 1n);
}

const familyOf = ({ workloadId, layoutId }: SpaceKey): string => `${workloadId} ${layoutId}`;

function regionIn(spaces: Iterable<Space>, address: number): Region | undefined {
  for (const { regions } of spaces) {
    const found = regions.find(({ range }) => address >= range.start && address < range.end);
    if (found) return found;
  }
  return undefined;
}

export class AddressSpaces {
  /** Each process's spaces, newest first. The process that was used last comes last. */
  readonly #byPid = new Map<number, Space[]>();
  /** The spaces that have regions and share a layout, as a process and its forks do. The oldest comes first. */
  readonly #families = new Map<string, Set<Space>>();
  #regions = 0;

  /** Whether there is room for processes that may never be asked about. */
  get hasSpareRoom(): boolean {
    return this.#byPid.size < MAX_PROCESSES / 2 && this.#regions < MAX_REGIONS / 2;
  }

  /** Gives the space, which is empty if it is new. */
  spaceOf(key: SpaceKey): Space {
    const spaces = this.#byPid.get(key.pid) ?? [];
    this.#byPid.delete(key.pid);
    this.#byPid.set(key.pid, spaces);
    const known = spaces.find((it) => familyOf(it) === familyOf(key));
    if (known) return known;
    const { workloadId, pid, layoutId } = key;
    const space = { workloadId, pid, layoutId, regions: [], triedAtMs: 0, isListed: false };
    spaces.unshift(space);
    this.#forget(spaces.splice(MAX_LAYOUTS_PER_PROCESS));
    this.#makeRoom();
    return space;
  }

  /** A library that has been unloaded may still be in a stack, so older regions stay behind the new ones. */
  add(key: SpaceKey, regions: Region[]): Space {
    const space = this.spaceOf(key);
    const placeOf = ({ range, identity }: Region): string => `${range.start} ${identity}`;
    const places = new Set(regions.map(placeOf));
    const earlier = space.regions.filter((region) => !places.has(placeOf(region)));
    this.#regions -= space.regions.length;
    space.regions = [...regions, ...earlier].slice(0, MAX_REGIONS_PER_SPACE);
    this.#regions += space.regions.length;
    this.#families.set(familyOf(key), (this.#families.get(familyOf(key)) ?? new Set<Space>()).add(space));
    this.#makeRoom();
    return space;
  }

  /** Finds a region that the process itself is known to have mapped. */
  ownRegion(space: Space, address: number): Region | undefined {
    if (space.layoutId !== ANY_LAYOUT) return regionIn([space], address);
    const spaces = this.#byPid.get(space.pid) ?? [];
    return regionIn(
      spaces.filter(({ workloadId }) => workloadId === space.workloadId),
      address,
    );
  }

  /** Finds a region that a forked process has from its ancestors, for one that ended before we could look at it. */
  inheritedRegion(space: Space, address: number): Region | undefined {
    const family = space.isListed ? undefined : this.#families.get(familyOf(space));
    for (const relative of family?.values().take(MAX_RELATIVES_SEARCHED) ?? []) {
      const found = regionIn([relative], address);
      // An idle parent of many brief children must not be forgotten in their favour.
      if (found && this.spaceOf(relative)) return found;
    }
    return undefined;
  }

  #makeRoom(): void {
    for (const [pid, spaces] of this.#byPid) {
      if (this.#byPid.size <= MAX_PROCESSES && this.#regions <= MAX_REGIONS) return;
      this.#byPid.delete(pid);
      this.#forget(spaces);
    }
  }

  #forget(spaces: Space[]): void {
    for (const space of spaces) {
      this.#regions -= space.regions.length;
      const family = this.#families.get(familyOf(space));
      if (family?.delete(space) && family.size === 0) this.#families.delete(familyOf(space));
    }
  }
}
