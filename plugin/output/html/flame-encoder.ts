import { type ProfiledFunction, type ViewFrame, withoutRuntime } from "../profile/frame-reader.ts";
import type { Stack } from "../profile/stack-profile.ts";
import { type FlameData, ROLES } from "./flame-data.ts";

interface Path {
  frames: Uint32Array;
  before: number;
  after: number;
}

function sharedLength(a: Uint32Array, b: Uint32Array): number {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return length;
}

/** Numbers functions and frames, and writes only where each stack departs from its neighbour, to keep the page small. */
export class FlameEncoder {
  readonly #functions: FlameData["functions"] = [];
  readonly #frames: FlameData["frames"] = [];
  readonly #functionNumbers = new Map<string, number>();
  readonly #frameNumbers = new Map<string, number>();
  /** For each frame that has been seen, its number in each role. */
  readonly #known = new Map<ViewFrame, number[]>();
  readonly #paths: Path[] = [];
  readonly #functionOf: (frame: ViewFrame) => ProfiledFunction;

  /** Frames add up if `functionOf` gives them the same id. */
  constructor(functionOf: (frame: ViewFrame) => ProfiledFunction) {
    this.#functionOf = functionOf;
  }

  add({ labels, frames }: Pick<Stack, "labels" | "frames">, before: number, after: number): void {
    if (!(before + after > 0)) return;
    const kept = withoutRuntime(frames);
    const application = kept.findIndex((frame) => frame.function.isApplication);
    let next = 0;
    const own = frames.map((frame) => {
      if (frame !== kept[next]) return this.#numberOf(frame, ROLES.runtime);
      const isCaller = next++ > application && application >= 0;
      const isLibrary = !frame.function.isApplication && !frame.isMarker;
      return this.#numberOf(frame, isCaller && isLibrary ? ROLES.libraryCaller : ROLES.essential);
    });
    const roots = labels.map(([name, value]) =>
      this.#number(`${name}\n${value}`, [value, name, "label"], 0, 0),
    );
    this.#paths.push({ frames: Uint32Array.from(roots.concat(own.reverse())), before, after });
  }

  encode(): Pick<FlameData, "functions" | "frames" | "stacks"> {
    this.#paths.sort(({ frames: a }, { frames: b }) => {
      const at = sharedLength(a, b);
      return (a[at] ?? -1) - (b[at] ?? -1);
    });
    const stacks = this.#paths.map(({ frames, before, after }, index): FlameData["stacks"][number] => {
      const shared = sharedLength(frames, this.#paths[index - 1]?.frames ?? new Uint32Array());
      return [before, after, shared, ...frames.subarray(shared)];
    });
    return { functions: this.#functions, frames: this.#frames, stacks };
  }

  #numberOf(frame: ViewFrame, role: number): number {
    const numbers = this.#known.get(frame) ?? [];
    const known = numbers[role];
    if (known !== undefined) return known;
    const { id, name, file, language } = this.#functionOf(frame);
    const number = this.#number(
      id,
      [name, file, frame.isMarker ? "marker" : language],
      frame.line ?? 0,
      role,
    );
    numbers[role] = number;
    this.#known.set(frame, numbers);
    return number;
  }

  #number(id: string, described: FlameData["functions"][number], line: number, role: number): number {
    const own = this.#functionNumbers.get(id) ?? this.#functions.push(described) - 1;
    this.#functionNumbers.set(id, own);
    const frame: FlameData["frames"][number] = [own, line, role];
    const number = this.#frameNumbers.get(frame.join()) ?? this.#frames.push(frame) - 1;
    this.#frameNumbers.set(frame.join(), number);
    return number;
  }
}
