// What the rewriting of a script needs to know about the run that it is for.
import type { AttachPoint } from "./outline.ts";

/** What a line's prefix announces: a printf that is counted, one that is not, or another call's output. */
export type PrefixKind = "counted" | "uncounted" | "next";

export interface TaskScope {
  /** Statements that end by opening a block, which only a selected task enters. */
  opening: string;
  /** The variables that `opening` sets for later code. A macro sees them only if they are passed to it. */
  variables: string[];
  prefix(kind: PrefixKind): { format: string; args: string };
}

/** A block that stands in for a uretprobe, or for a part of one. */
export interface Substitute {
  points: string[];
  /** Statements that run first, in a selected task. */
  prelude: string;
  /**
   * Set if the script's own predicate and body run in this block. It gives the condition under which they
   * run, and replacements for builtins such as retval.
   */
  body?: { condition?: string; builtins: Record<string, string> };
}

/** Marks that divide bpftrace's text output into messages. */
export interface Framing {
  /** These go around the format of each printf. */
  open: string;
  close: string;
  /** This is printed before the output of system(), to which bpftrace adds a newline of its own. */
  command: string;
  /** This goes after the @ of each map's name. */
  mapPrefix: string;
}

export interface Rewriting {
  /** The scope for a probe that runs in a task ("current"), or for an iterator over tasks ("iterated"). */
  scopeOf(kind: "current" | "iterated"): TaskScope;
  /** The paths for a file that the script names. */
  pathsOf(file: string): string[];
  /** What a uprobe is to name in the file at this path, if not the script's own word for the function. */
  placeIn?(path: string, point: AttachPoint): string | undefined;
  /** The probe that stands in for those of a file without paths, so that their maps are still defined. */
  neverFiring: string;
  substitutesFor(uretprobe: AttachPoint): Substitute[];
  /** A replacement for a builtin or variable, such as $container_pid. */
  replace(word: string, inTask: boolean): string | undefined;
  /** Before 0.19 a tracepoint's fields are reached only with an arrow. */
  needsArrow: boolean;
  /**
   * Statements to put at the start of BEGIN and END, and a statement that counts a printf in the map
   * `countMap`. An iterator must be a script's only probe, so its script gets none of these.
   */
  additions?: { begin: string; end: string; count: string; countMap: string };
  /** Set if bpftrace prints text, and not JSON. */
  framing?: Framing;
  /** Set if the script is to mean what it does in 0.17, although a current release runs it. */
  oldScript?: { args: string[] };
  /** The constants of C headers that clang is to evaluate, because bpftrace has failed to. */
  constants?: ReadonlySet<string>;
}

/** Frames the output, and renames the maps, of code that does not go through the script's tokens. */
export function framed(code: string, framing: Framing | undefined): string {
  if (!framing) return code;
  const { open, close, mapPrefix } = framing;
  return code.replace(/(printf\()?"((?:[^"\\]|\\.)*)"|@/g, (whole, call?: string, format?: string) => {
    if (whole === "@") return `@${mapPrefix}`;
    return call ? `${call}"${open}${format}${close}"` : whole;
  });
}
