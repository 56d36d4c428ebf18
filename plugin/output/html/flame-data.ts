// What the flame graph's page holds as JSON, for its script to draw.
import type { Presentation } from "../../../stream/schema.ts";
import type { Language } from "../../../stream/stack-frames.ts";

/** A label is a value of a stack's key, such as the pod, and a marker is a note from the unwinder. */
export type Kind = Language | "label" | "marker";

/** Why the page may hide a frame: it is a runtime's own, or a library's that lies above a function of the application. */
export const ROLES = { essential: 0, runtime: 1, libraryCaller: 2 } as const;

export interface FlameData {
  unit: Presentation["unit"];
  isComparison: boolean;
  isPerSecond: boolean;
  functions: [name: string, file: string, kind: Kind][];
  /** A line is 0 if unknown. */
  frames: [function: number, line: number, role: number][];
  /**
   * A stack has the first `shared` frames of the stack before it, and then its own, outermost first. A single profile
   * has only weights `after`.
   */
  stacks: [before: number, after: number, shared: number, ...frames: number[]][];
}
