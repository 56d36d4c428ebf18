// Adds up stacks as a table shows them. Stacks that differ only in what is hidden, or in their lines, become one.
import { hash } from "node:crypto";
import { shorten, widthOf } from "../../terminal/text-width.ts";
import { baseName, type ViewFrame, withoutRuntime } from "../profile/frame-reader.ts";
import { fitName } from "./function-text.ts";
import type { TotalsRow } from "./summary-text.ts";

/** Beyond this, the lighter half is forgotten. */
const MAX_STACKS = 50_000;
/** The frames that are kept for the application, where its libraries alone would fill a stack's lines. */
const APPLICATION_FRAMES = 3;
const INDENT = "    ";

type Range = [least: number, most: number];

interface ShownFrame extends Pick<ViewFrame, "name" | "file" | "line" | "text"> {
  /** If the stacks that were added up differ in their lines, these run from `line` to this one. */
  lastLine?: number;
}

export interface ShownStack {
  id: string;
  /** The key in it has no stack. */
  row: TotalsRow;
  weight: number;
  frames: ShownFrame[];
  /** The index of the frame before which library frames are hidden, or -1. */
  gapAt: number;
  hiddenLibrary: Range;
  hiddenRuntime: Range;
  hiddenCallers: Range;
}

/** Picks about `depth` of the innermost frames, so that the application's innermost function is among them. */
function cut(stack: ViewFrame[], depth: number): { frames: ViewFrame[]; gapAt: number; skipped: number } {
  const application = stack.findIndex((frame) => frame.function.isApplication);
  const gapAt = application >= depth && stack.length > depth + 1 ? depth - APPLICATION_FRAMES : -1;
  const skipped = gapAt < 0 ? 0 : application - gapAt;
  const rest = stack.toSpliced(Math.max(0, gapAt), skipped);
  // A marker is always shown, and so is a last caller, which takes no more room than a line that counts it.
  const frames = rest.filter(({ isMarker }, index) => index < depth || isMarker || rest.length === depth + 1);
  return { frames, gapAt, skipped };
}

/** Without a `depth`, every frame is shown, and only equal stacks add up. */
export function shownStack(
  row: TotalsRow,
  stack: ViewFrame[],
  weight: number,
  depth: number | undefined,
): ShownStack {
  const kept = depth === undefined ? stack : withoutRuntime(stack);
  const { frames, gapAt, skipped } = cut(kept, depth ?? Number.POSITIVE_INFINITY);
  const names = frames.map((frame) => (depth === undefined || !frame.line ? frame.text : frame.function.id));
  const key = row.key.slice(0, -1);
  const [runtime, callers] = [stack.length - kept.length, kept.length - frames.length - skipped];
  return {
    id: hash("sha256", `${JSON.stringify([key, row.labels, gapAt])}${names.join("\n")}`, "base64"),
    row: { ...row, key },
    weight,
    frames,
    gapAt,
    hiddenLibrary: [skipped, skipped],
    hiddenRuntime: [runtime, runtime],
    hiddenCallers: [callers, callers],
  };
}

function joinedFrame(a: ShownFrame, b = a): ShownFrame {
  if (!a.line || !b.line || (b.line >= a.line && (b.lastLine ?? b.line) <= (a.lastLine ?? a.line))) return a;
  const [line, lastLine] = [Math.min(a.line, b.line), Math.max(a.lastLine ?? a.line, b.lastLine ?? b.line)];
  return { name: a.name, file: a.file, line, lastLine, text: `${a.name} [${a.file}:${line}-${lastLine}]` };
}

function joined(a: ShownStack, b: ShownStack): ShownStack {
  const span = (one: Range, other: Range): Range => [Math.min(one[0], other[0]), Math.max(one[1], other[1])];
  const sums = Object.entries(a.row.sums ?? {}).map(
    ([name, sum]) => [name, sum + (b.row.sums?.[name] ?? 0)] as const,
  );
  return {
    id: a.id,
    row: { ...a.row, count: a.row.count + b.row.count, sums: Object.fromEntries(sums) },
    weight: a.weight + b.weight,
    frames: a.frames.map((frame, index) => joinedFrame(frame, b.frames[index])),
    gapAt: a.gapAt,
    hiddenLibrary: span(a.hiddenLibrary, b.hiddenLibrary),
    hiddenRuntime: span(a.hiddenRuntime, b.hiddenRuntime),
    hiddenCallers: span(a.hiddenCallers, b.hiddenCallers),
  };
}

export class ShownStacks {
  readonly #stacks = new Map<string, ShownStack>();
  #forgotten = 0;

  get size(): number {
    return this.#stacks.size + this.#forgotten;
  }

  add(stack: ShownStack): void {
    const known = this.#stacks.get(stack.id);
    this.#stacks.set(stack.id, known ? joined(known, stack) : stack);
    if (this.#stacks.size <= MAX_STACKS) return;
    for (const { id } of this.heaviestFirst().slice(MAX_STACKS / 2)) {
      this.#stacks.delete(id);
      this.#forgotten++;
    }
  }

  heaviestFirst(): ShownStack[] {
    return [...this.#stacks.values()].sort((a, b) => b.weight - a.weight);
  }
}

function frameText({ name, file, line, lastLine, text }: ShownFrame, width: number): string {
  if (widthOf(text) <= width) return text;
  const lines = `${line ? `:${line}` : ""}${lastLine ? `-${lastLine}` : ""}`;
  const place = ` [${shorten(baseName(file) + lines, Math.floor(width / 2))}]`;
  return fitName(name, width - widthOf(place)) + place;
}

function counted([least, most]: Range, noun: string): string[] {
  if (most === 0) return [];
  return [`${least === most ? most : `${least} to ${most}`} ${noun}${most === 1 ? "" : "s"}`];
}

export function hidesFrames({ hiddenLibrary, hiddenCallers, hiddenRuntime }: ShownStack): boolean {
  return [hiddenLibrary, hiddenCallers, hiddenRuntime].some(([, most]) => most > 0);
}

export function frameLines(stack: ShownStack, width: number): string[] {
  const lines = stack.frames.map((frame) => frameText(frame, width - INDENT.length));
  for (const gap of counted(stack.hiddenLibrary, "library frame")) lines.splice(stack.gapAt, 0, `… ${gap}`);
  const hidden = [
    ...counted(stack.hiddenCallers, "more caller"),
    ...counted(stack.hiddenRuntime, "runtime frame"),
  ];
  if (hidden.length > 0) lines.push(`… ${hidden.join(" and ")}`);
  return lines.map((line) => INDENT + line);
}
