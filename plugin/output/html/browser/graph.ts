// Draws the frames as buttons. Only those that are wide enough to be seen are in the document.
import { shortName } from "../../common/short-names.ts";
import type { CallNode, Weights } from "./call-tree.ts";

const ROW_PIXELS = 20;
const CHARACTER_PIXELS = 7.3;
const MIN_PIXELS = 1;
/** A browser slows down with more, so the narrowest then wait for a zoom. */
const MAX_DRAWN = 5000;
/** A smaller change in a comparison is drawn as none. */
const SAME_WITHIN = 0.02;

interface Box {
  node: CallNode;
  /** As parts of the graph's width. */
  left: number;
  width: number;
}

function changeClass({ before, after }: Weights): string {
  if (before === 0 || after === 0) return before === 0 ? "new" : "gone";
  if (Math.abs(after - before) < SAME_WITHIN * before) return "same";
  return after > before ? "more" : "less";
}

/** Gives native frames of different files slightly different shades. */
function shadeOf(file: string): number {
  return Array.from(file).reduce((hash, character) => (31 * hash + character.charCodeAt(0)) % 997, 0) % 5;
}

export class Graph {
  readonly #element: HTMLElement;
  readonly #isComparison: boolean;
  readonly #buttons = new Map<CallNode, HTMLButtonElement>();
  readonly #nodes = new WeakMap<EventTarget, CallNode>();
  #boxes: Box[] = [];
  #tabStop: HTMLButtonElement | undefined;

  constructor(element: HTMLElement, isComparison: boolean) {
    this.#element = element;
    this.#isComparison = isComparison;
  }

  nodeAt(target: EventTarget | null): CallNode | undefined {
    return target ? this.#nodes.get(target) : undefined;
  }

  /** `zoomed` and its ancestors fill the width. */
  draw(zoomed: CallNode, weigh: (weights: Weights) => number): void {
    const pixels = Math.max(1, this.#element.clientWidth);
    let least = MIN_PIXELS / pixels;
    while (!this.#place(zoomed, weigh, least)) least *= 1.5;
    const drawn = new Set(this.#boxes.map(({ node }) => node));
    // A few buttons are kept for the way back, but those of many zooms must not pile up.
    const keepsOthers = this.#buttons.size < MAX_DRAWN;
    for (const [node, button] of this.#buttons) {
      button.hidden = !drawn.has(node);
      if (drawn.has(node) || keepsOthers) continue;
      button.remove();
      this.#buttons.delete(node);
    }
    for (const { node, left, width } of this.#boxes) {
      const button = this.#buttons.get(node) ?? this.#create(node);
      button.textContent = shortName(node.function.name, (width * pixels) / CHARACTER_PIXELS);
      button.style.left = `${100 * left}%`;
      button.style.width = `${100 * width}%`;
      button.classList.toggle("above", node.depth < zoomed.depth);
    }
    const rows = 1 + this.#boxes.reduce((deepest, { node }) => Math.max(deepest, node.depth), 0);
    this.#element.style.height = `${rows * ROW_PIXELS}px`;
    this.#setTabStop(zoomed);
    this.markFound();
  }

  /** Marks what the search has found, and the frames below which it has found something too narrow to be drawn. */
  markFound(): void {
    const drawn = new Set(this.#boxes.map(({ node }) => node));
    const hasFound = (node: CallNode): boolean => node.stacks.some(({ foundAt }) => foundAt >= node.depth);
    const hidesFound = (node: CallNode): boolean =>
      node.children.some((child) => !drawn.has(child) && hasFound(child));
    for (const [node, { classList }] of this.#buttons) {
      const isAbove = classList.contains("above");
      classList.toggle("found", drawn.has(node) && node.function.isFound);
      classList.toggle("holds", drawn.has(node) && !isAbove && hidesFound(node));
    }
  }

  focus(node: CallNode, block: ScrollLogicalPosition = "nearest"): void {
    this.#setTabStop(node);
    this.#tabStop?.focus({ preventScroll: true });
    this.#tabStop?.scrollIntoView({ block });
  }

  /** The drawn frame that an arrow key leads to. */
  neighbour(node: CallNode, key: string): CallNode | undefined {
    if (key === "ArrowUp") return node.parent;
    if (key === "ArrowDown") return this.#boxes.find((box) => box.node.parent === node)?.node;
    const row = this.#boxes.filter((box) => box.node.depth === node.depth).map((box) => box.node);
    return row[row.indexOf(node) + (key === "ArrowLeft" ? -1 : 1)];
  }

  /** Lays out the frames row by row. Returns false if too many are at least `least` wide. */
  #place(zoomed: CallNode, weigh: (weights: Weights) => number, least: number): boolean {
    const boxes = zoomed.path.map((node) => ({ node, left: 0, width: 1 }));
    const whole = weigh(zoomed) || 1;
    for (const box of boxes) {
      if (box.node.depth < zoomed.depth) continue;
      let { left } = box;
      for (const node of box.node.children) {
        const width = weigh(node) / whole;
        if (width >= least) boxes.push({ node, left, width });
        left += width;
      }
      if (boxes.length > MAX_DRAWN + zoomed.depth) return false;
    }
    this.#boxes = boxes;
    return true;
  }

  #create(node: CallNode): HTMLButtonElement {
    const { name, file, kind } = node.function;
    const button = document.createElement("button");
    button.title = name;
    button.tabIndex = -1;
    button.className = this.#isComparison ? changeClass(node) : kind;
    button.style.top = `${node.depth * ROW_PIXELS}px`;
    if (this.#isComparison) {
      const change = Math.abs(node.after - node.before) / Math.max(node.before, node.after);
      button.style.setProperty("--change", String(Math.min(1, 0.1 + 1.2 * change)));
    } else if (kind === "native") button.style.setProperty("--shade", String(shadeOf(file)));
    this.#buttons.set(node, button);
    this.#nodes.set(button, node);
    this.#element.append(button);
    return button;
  }

  /** The whole graph is one stop for the Tab key. */
  #setTabStop(node: CallNode): void {
    if (this.#tabStop) this.#tabStop.tabIndex = -1;
    this.#tabStop = this.#buttons.get(node);
    if (this.#tabStop) this.#tabStop.tabIndex = 0;
  }
}
