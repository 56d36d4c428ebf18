// Rewrites a script so that it runs only for selected tasks, and prefixes each printed line with the task
// that printed it.
import { SourceError } from "../source-error.ts";
import { type AttachPoint, fileOf, type Outline, type ProbeBlock, type Token } from "./outline.ts";
import { RewrittenText } from "./rewritten-text.ts";

/** Calls whose output cannot be given a prefix. */
const OTHER_OUTPUT = new Set(["join", "time", "print", "cat", "system"]);
const WITHOUT_TASK = new Set(["begin", "end", "interval", "self"]);

/** What a line's prefix announces: a printf that is counted, one that is not, or another call's output. */
export type PrefixKind = "counted" | "uncounted" | "next";

export interface TaskScope {
  /** Statements that end by opening a block, which only a selected task enters. */
  opening: string;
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

export interface Rewriting {
  /** The scope for a probe that runs in a task ("current"), or for an iterator over tasks ("iterated"). */
  scopeOf(kind: "current" | "iterated"): TaskScope;
  /** The paths for a file that the script names. */
  pathsOf(file: string): string[];
  substitutesFor(uretprobe: AttachPoint): Substitute[];
  /** A replacement for a builtin or variable, such as $container_pid. */
  replace(word: string, inTask: boolean): string | undefined;
  /** Before 0.19 a tracepoint's fields are reached only with an arrow. */
  needsArrow: boolean;
  /**
   * Statements to put at the start of BEGIN and END, and a statement that counts a printf. An iterator must
   * be a script's only probe, so its script gets none of these.
   */
  additions?: { begin: string; end: string; count: string };
}

/** How one copy of a block is written. */
interface Setting {
  scope: TaskScope | undefined;
  /** `first` runs before the test for a selected task, and `prelude` runs after it. */
  first?: string;
  prelude?: string;
  condition?: string;
  builtins?: Record<string, string>;
}

class BlockWriter {
  readonly #out: RewrittenText;
  readonly #rewriting: Rewriting;
  readonly #scope: TaskScope | undefined;
  readonly #builtins: Map<string, string>;
  #copiedTo: number;

  constructor(out: RewrittenText, rewriting: Rewriting, { scope, builtins = {} }: Setting, from: number) {
    this.#builtins = new Map(Object.entries(builtins));
    this.#out = out;
    this.#rewriting = rewriting;
    this.#scope = scope;
    this.#copiedTo = from;
  }

  edit(at: number, removed: number, text: string): void {
    this.#out.copy(this.#copiedTo, at);
    this.#out.add(text, at);
    this.#copiedTo = at + removed;
  }

  write(tokens: Token[]): void {
    for (const [index, token] of tokens.entries()) {
      const [before = "{", after] = [tokens[index - 1]?.text, tokens[index + 1]?.text];
      const isMember = before === "." || before === "->";
      const replacement =
        isMember || after === "("
          ? undefined
          : (this.#builtins.get(token.text) ??
            this.#rewriting.replace(token.text, this.#scope !== undefined));
      const call = token.text === "reg" ? tokens.slice(index, index + 4) : [];
      const register = this.#builtins.get(call.map(({ text }) => text).join(""));
      if (replacement) this.edit(token.at, token.text.length, replacement);
      else if (register) this.edit(token.at, (call.at(-1)?.at ?? 0) + 1 - token.at, register);
      else if (token.text === "." && before === "args" && this.#rewriting.needsArrow)
        this.edit(token.at, 1, "->");
      else if (after === "(" && !isMember) this.#writeCall(token, tokens[index + 2], "{;}".includes(before));
    }
  }

  #writeCall({ at, text: name }: Token, first: Token | undefined, isStatement: boolean): void {
    const count = isStatement ? this.#rewriting.additions?.count : undefined;
    if (!this.#scope || !first) return;
    if (name === "printf" && first.text.startsWith('"')) {
      const { format, args } = this.#scope.prefix(count ? "counted" : "uncounted");
      if (count) this.edit(at, 0, count);
      this.edit(first.at + 1, 0, format);
      this.edit(first.at + first.text.length, 0, `, ${args}`);
    } else if (OTHER_OUTPUT.has(name) && isStatement && !(name === "print" && first.text.startsWith("@"))) {
      const { format, args } = this.#scope.prefix("next");
      this.edit(at, 0, `printf("${format}", ${args}); `);
    }
  }
}

function writePoints(out: RewrittenText, points: AttachPoint[], rewriting: Rewriting): void {
  const versions = points.flatMap((point) => {
    const file = fileOf(point);
    return (file ? rewriting.pathsOf(file.text) : [""]).map((path) => ({ point, file, path }));
  });
  for (const [index, { point, file, path }] of versions.entries()) {
    const end = point.at + point.text.length;
    if (index > 0) out.add(", ", point.at);
    out.copy(point.at, file?.at ?? end);
    if (!file) continue;
    out.add(path, file.at);
    out.copy(file.at + file.text.length, end);
  }
}

function writeBlock(out: RewrittenText, block: ProbeBlock, rewriting: Rewriting, setting: Setting): void {
  const { scope, first = "", prelude = "", condition } = setting;
  const { points, predicate, body } = block;
  const last = block.end - 1;
  const headerEnd = Math.max(...points.map(({ at, text }) => at + text.length));
  const writer = new BlockWriter(out, rewriting, setting, headerEnd);
  const [opening, closing] = [predicate[0], predicate.at(-1)];
  // The predicate moves inside, so that it reads nothing of an unselected task and our additions always run.
  writer.edit(
    headerEnd,
    0,
    ` { ${first}${scope?.opening ?? ""}${prelude}${condition ? `if (${condition}) { ` : ""}`,
  );
  if (opening && closing) {
    writer.edit(opening.at, 1, "if ((");
    writer.write(predicate.slice(1, -1));
    writer.edit(closing.at, 1, ") != 0)");
  } else writer.edit(body[0]?.at ?? last, 1, "");
  writer.write(body.slice(1));
  writer.edit(last, 1, `${opening ? "} " : ""}${condition ? "} " : ""}${scope ? "} " : ""}}`);
}

function writeSubstitutes(
  out: RewrittenText,
  block: ProbeBlock,
  point: AttachPoint,
  rewriting: Rewriting,
): void {
  // The uretprobe becomes uprobes, where bpftrace would accept arguments and give whatever the registers hold
  // by then.
  const tokens = [...block.predicate, ...block.body];
  const argument = tokens.find(
    ({ text }, index) =>
      /^(?:s?arg\d+|args)$/.test(text) && ![".", "->"].includes(tokens[index - 1]?.text ?? ""),
  );
  if (argument)
    throw new SourceError(
      argument.at,
      `a uretprobe has no ${argument.text}; save it in a uprobe, as in @saved[tid] = arg0`,
    );
  const scope = rewriting.scopeOf("current");
  for (const { points, prelude, body } of rewriting.substitutesFor(point)) {
    out.add(` ${points.join(", ")}`, point.at);
    if (body) writeBlock(out, block, rewriting, { scope, prelude, ...body });
    else out.add(` { ${scope.opening}${prelude}} }`, point.at);
  }
}

type Group = "begin" | "end" | "uretprobe" | "untouched" | "current" | "iterated";

function groupOf({ provider, text }: AttachPoint): Group {
  if (provider === "begin" || provider === "end" || provider === "uretprobe") return provider;
  if (provider === "iter") return /^\w+:task/.test(text) ? "iterated" : "untouched";
  return WITHOUT_TASK.has(provider) ? "untouched" : "current";
}

export function isIterator({ probes }: Outline): boolean {
  return probes.some(({ points }) => points.some(({ provider }) => provider === "iter"));
}

export function rewrite({ text, probes }: Outline, rewriting: Rewriting): RewrittenText {
  const out = new RewrittenText(text);
  const unplaced = new Map(
    Object.entries({ begin: rewriting.additions?.begin, end: rewriting.additions?.end }),
  );
  let copiedTo = 0;
  for (const block of probes) {
    out.copy(copiedTo, block.start);
    copiedTo = block.end;
    if (block.predicate.length === 2)
      throw new SourceError(block.predicate[0]?.at ?? 0, "this predicate is empty");
    // A block that is shared by probes with and without a task is written once for each kind.
    for (const [group, points] of Map.groupBy(block.points, groupOf)) {
      if (group === "uretprobe") {
        for (const point of points) writeSubstitutes(out, block, point, rewriting);
        continue;
      }
      if (points[0] !== block.points[0]) out.add(" ", points[0]?.at ?? block.start);
      writePoints(out, points, rewriting);
      const scope = group === "current" || group === "iterated" ? rewriting.scopeOf(group) : undefined;
      writeBlock(out, block, rewriting, { scope, first: unplaced.get(group) });
      unplaced.delete(group);
    }
  }
  out.copy(copiedTo, text.length);
  for (const [name, statements] of unplaced)
    if (statements) out.add(`\n${name.toUpperCase()} { ${statements}}`, text.length);
  return out;
}
