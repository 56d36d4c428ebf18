// The tree of calls. A node's children are worked out only when it is wide enough to be drawn.
import type { FlameData, Kind } from "../flame-data.ts";

export interface TreeFunction {
  name: string;
  file: string;
  kind: Kind;
  isFound: boolean;
}

export interface TreeFrame {
  function: TreeFunction;
  line: number;
  role: number;
}

export interface Weights {
  before: number;
  after: number;
}

export interface TreeStack extends Weights {
  /** Outermost first. */
  frames: TreeFrame[];
  /** The depth of the innermost frame that the search has found, or 0. */
  foundAt: number;
}

export function decode(data: FlameData): { functions: TreeFunction[]; stacks: TreeStack[] } {
  const functions = data.functions.map(([name, file, kind]) => ({ name, file, kind, isFound: false }));
  const all = data.frames.map(([own, line, role]) => ({
    function: functions[own] as TreeFunction,
    line,
    role,
  }));
  let frames: TreeFrame[] = [];
  const stacks = data.stacks.map(([before, after, shared, ...rest]) => {
    frames = frames.slice(0, shared).concat(rest.map((number) => all[number] as TreeFrame));
    return { before, after, frames, foundAt: 0 };
  });
  return { functions, stacks };
}

export function sum(all: Weights[]): Weights {
  const total = { before: 0, after: 0 };
  for (const { before, after } of all) {
    total.before += before;
    total.after += after;
  }
  return total;
}

export class CallNode implements Weights {
  readonly function: TreeFunction;
  readonly stacks: TreeStack[];
  readonly parent: CallNode | undefined;
  /** The root's is 0. */
  readonly depth: number;
  readonly before: number;
  readonly after: number;
  #children: CallNode[] | undefined;

  constructor(own: TreeFunction, stacks: TreeStack[], parent?: CallNode) {
    this.function = own;
    this.stacks = stacks;
    this.parent = parent;
    this.depth = parent ? parent.depth + 1 : 0;
    ({ before: this.before, after: this.after } = sum(stacks));
  }

  /** Widest first. All lines of a function are one child. */
  get children(): CallNode[] {
    this.#children ??= [...Map.groupBy(this.stacks, ({ frames }) => frames[this.depth]?.function)]
      .flatMap(([own, stacks]) => (own ? [new CallNode(own, stacks, this)] : []))
      .sort((a, b) => b.before + b.after - a.before - a.after);
    return this.#children;
  }

  /** From the root down to this node. */
  get path(): CallNode[] {
    const path: CallNode[] = [this];
    for (let node = this.parent; node; node = node.parent) path.push(node);
    return path.reverse();
  }

  /** The weights of the stacks that end here. */
  get own(): Weights {
    return sum(this.stacks.filter(({ frames }) => frames.length === this.depth));
  }

  /** The function's lines at which this node's stacks were, heaviest first. */
  get lines(): [line: number, weights: Weights][] {
    return [...Map.groupBy(this.stacks, ({ frames }) => frames[this.depth - 1]?.line ?? 0)]
      .filter(([line]) => line > 0)
      .map(([line, stacks]): [number, Weights] => [line, sum(stacks)])
      .sort(([, a], [, b]) => b.before + b.after - a.before - a.after);
  }

  /** Follows these functions down as far as the tree has them, passing over those that it lacks. */
  follow(functions: TreeFunction[]): CallNode {
    return functions.reduce<CallNode>(
      (node, own) => node.children.find((child) => child.function === own) ?? node,
      this,
    );
  }
}
