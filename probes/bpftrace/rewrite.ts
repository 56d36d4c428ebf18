// Rewrites a script so that it runs only for selected tasks, and prefixes each printed line with the task
// that printed it.
import { SourceError } from "../source-error.ts";
import { CodeWriter, type Destination, MacroCopies, type Setting } from "./code-writer.ts";
import { withCalledMacros } from "./macros.ts";
import { mapUsesOf } from "./map-uses.ts";
import { keepOldMeaning } from "./old-scripts.ts";
import { type AttachPoint, codeOf, fileOf, type Outline, type ProbeBlock } from "./outline.ts";
import { framed, type Rewriting } from "./rewriting.ts";
import { RewrittenText } from "./rewritten-text.ts";
import { closingOf, endOf, isMember, TokenEdits } from "./tokens.ts";

const WITHOUT_TASK = new Set(["begin", "end", "interval", "self"]);
const CONSTANT_PREFIX = "tg_constant_";

/** How one copy of a block is written. */
interface BlockSetting extends Setting {
  /** `first` runs before the test for a selected task, and `prelude` runs after it. */
  first?: string;
  prelude?: string;
  condition?: string;
}

function writePoints({ out, rewriting }: Destination, points: AttachPoint[]): void {
  const versions = points.flatMap((point) => {
    const file = fileOf(point);
    const paths = file ? rewriting.pathsOf(file.text) : [];
    return (paths.length > 0 ? paths : [""]).map((path) => ({ point, file, path }));
  });
  for (const [index, { point, file, path }] of versions.entries()) {
    if (index > 0) out.add(", ", point.at);
    if (file && !path) {
      out.add(rewriting.neverFiring, point.at);
      continue;
    }
    out.copy(point.at, file?.at ?? endOf(point));
    if (!file) continue;
    const place = rewriting.placeIn?.(path, point);
    if (place) {
      out.add(`${path}:${place}`, file.at);
      continue;
    }
    // 0.17 matched a function against demangled C++ names too, which now takes a prefix.
    const isName = /^:(?!\d|cpp:)[^+]*$/.test(point.text.slice(endOf(file) - point.at));
    out.add(rewriting.oldScript && point.provider === "uprobe" && isName ? `${path}:cpp` : path, file.at);
    out.copy(endOf(file), endOf(point));
  }
}

function writeBlock(to: Destination, block: ProbeBlock, setting: BlockSetting): void {
  const { scope, first = "", prelude = "", condition } = setting;
  const { points, predicate, body } = block;
  const last = block.end - 1;
  const headerEnd = Math.max(...points.map(endOf));
  const writer = new CodeWriter(to, setting, headerEnd);
  const [opening, closing] = [predicate[0], predicate.at(-1)];
  const ours = `${first}${scope?.opening ?? ""}${prelude}${condition ? `if (${condition}) { ` : ""}`;
  // Our statements get a line of their own, since bpftrace repeats the whole line with each warning.
  writer.edit(headerEnd, 0, ` {\n${framed(ours, to.rewriting.framing)}\n`);
  // The predicate moves inside, so that it reads nothing of an unselected task and our additions always run.
  if (opening && closing) {
    writer.edit(opening.at, 1, to.rewriting.framing ? "if (" : "if ((");
    writer.write(predicate.slice(1, -1));
    writer.edit(closing.at, 1, to.rewriting.framing ? ")" : ") != 0)");
  } else writer.edit(body[0]?.at ?? last, 1, "");
  writer.write(body.slice(1));
  writer.edit(last, 1, `${opening ? "} " : ""}${condition ? "} " : ""}${scope ? "} " : ""}}`);
}

function writeSubstitutes(to: Destination, { macros }: Outline, block: ProbeBlock, point: AttachPoint): void {
  // The uretprobe becomes uprobes, where bpftrace would accept arguments and give whatever the registers hold
  // by then.
  for (const tokens of withCalledMacros(macros, [...block.predicate, ...block.body])) {
    const argument = tokens.find(
      ({ text }, index) => /^(?:s?arg\d+|args)$/.test(text) && !isMember(tokens, index),
    );
    if (argument)
      throw new SourceError(
        argument.at,
        `a uretprobe has no ${argument.text}; save it in a uprobe, as in @saved[tid] = arg0`,
      );
  }
  const scope = to.rewriting.scopeOf("current");
  for (const { points, prelude, body } of to.rewriting.substitutesFor(point)) {
    to.out.add(` ${points.join(", ")}`, point.at);
    if (body) writeBlock(to, block, { scope, prelude, ...body });
    else to.out.add(` {\n${framed(scope.opening + prelude, to.rewriting.framing)}} }\n`, point.at);
  }
}

type Group = "begin" | "end" | "uretprobe" | "untouched" | "current" | "iterated";

function groupOf({ provider, text }: AttachPoint): Group {
  if (provider === "begin" || provider === "end" || provider === "uretprobe") return provider;
  if (provider === "iter") return /^\w+:(?!task)\w+(?::|$)/.test(text) ? "untouched" : "iterated";
  return WITHOUT_TASK.has(provider) ? "untouched" : "current";
}

export function isIterator({ probes }: Outline): boolean {
  return probes.some(({ points }) => points.some(({ provider }) => provider === "iter"));
}

/** Gives a last key part to the maps that `MapUse.isPadded` describes. */
function padKeys(outline: Outline, edits: TokenEdits): void {
  const uses = mapUsesOf(outline);
  for (const tokens of outline.probes.flatMap(({ predicate, body }) => [predicate, body])) {
    for (const [index, token] of tokens.entries()) {
      if (!uses.get(token.text)?.isPadded) continue;
      const next = tokens[index + 1]?.text;
      if (next === "[") edits.wrap([tokens[closingOf(tokens, index + 1)]], ", 0", "");
      else if (next === "=") edits.wrap([token], "", "[0]");
    }
  }
}

function editsFor(outline: Outline, { framing, oldScript, constants }: Rewriting): TokenEdits {
  const edits = new TokenEdits();
  if (oldScript) keepOldMeaning(outline, oldScript.args, (code) => framed(code, framing), edits);
  if (framing) padKeys(outline, edits);
  for (const tokens of codeOf(outline)) {
    for (const [index, token] of tokens.entries())
      if (constants?.has(token.text) && !isMember(tokens, index))
        edits.replace(token, `((int64)${CONSTANT_PREFIX}${token.text})`);
  }
  return edits;
}

/** The offsets of the maps that are named in directives, macros and declarations. */
function mapsOutsideProbes({ preamble, other }: Outline): number[] {
  const inPreamble = preamble.flatMap(({ at, text }) =>
    Array.from(text.matchAll(/"(?:[^"\\]|\\.)*"|@/g), (found) => ({ at: at + found.index, text: found[0] })),
  );
  return [...inPreamble, ...other]
    .flatMap(({ at, text }) => (text.startsWith("@") ? at : []))
    .sort((a, b) => a - b);
}

/** Copies what lies between probes, where only the names of maps change. */
function copyBetween({ out, rewriting }: Destination, maps: number[], from: number, to: number): void {
  let copiedTo = from;
  for (const at of maps.filter((offset) => offset >= from && offset < to)) {
    out.copy(copiedTo, at + 1);
    out.add(rewriting.framing?.mapPrefix ?? "", at);
    copiedTo = at + 1;
  }
  out.copy(copiedTo, to);
}

/** `unplaced` holds our statements for BEGIN and END, until a block of the script has taken them. */
function writeProbe(
  to: Destination,
  outline: Outline,
  block: ProbeBlock,
  unplaced: Map<string, string>,
): void {
  const { out, rewriting } = to;
  if (block.predicate.length === 2)
    throw new SourceError(block.predicate[0]?.at ?? 0, "this predicate is empty");
  // A block that is shared by probes with and without a task is written once for each kind.
  for (const [group, points] of Map.groupBy(block.points, groupOf)) {
    if (group === "uretprobe") {
      for (const point of points) writeSubstitutes(to, outline, block, point);
      continue;
    }
    if (points[0] !== block.points[0]) out.add(" ", points[0]?.at ?? block.start);
    writePoints(to, points);
    const scope = group === "current" || group === "iterated" ? rewriting.scopeOf(group) : undefined;
    const isNamedInCapitals = rewriting.oldScript && (group === "begin" || group === "end");
    const builtins = isNamedInCapitals ? { probe: `"${group.toUpperCase()}"` } : undefined;
    writeBlock(to, block, { scope, builtins, first: unplaced.get(group) });
    unplaced.delete(group);
  }
}

export function rewrite(outline: Outline, rewriting: Rewriting): RewrittenText {
  const { text, probes, preamble } = outline;
  const { additions, framing, oldScript, constants = [] } = rewriting;
  const out = new RewrittenText(text);
  const edits = editsFor(outline, rewriting);
  const to = { out, rewriting, edits, macros: new MacroCopies(outline.macros, edits) };
  const unplaced = new Map(additions ? Object.entries({ begin: additions.begin, end: additions.end }) : []);
  const maps = mapsOutsideProbes(outline);

  let copiedTo = Math.max(0, ...preamble.map(endOf).filter((end) => end <= (probes[0]?.start ?? 0)));
  copyBetween(to, maps, 0, copiedTo);
  for (const name of constants) out.add(`\nenum { ${CONSTANT_PREFIX}${name} = ${name} };\n`, copiedTo);
  for (const block of probes) {
    copyBetween(to, maps, copiedTo, block.start);
    writeProbe(to, outline, block, unplaced);
    copiedTo = block.end;
  }
  copyBetween(to, maps, copiedTo, text.length);

  to.macros.writeAll(to);
  for (const [name, statements] of unplaced)
    out.add(`\n${name.toUpperCase()} { ${framed(statements, framing)}}`, text.length);
  // A script with nothing but BEGIN and END used to wait for its end, and now exits at once.
  const endsAtOnce = probes.every(({ points }) =>
    points.every(({ provider }) => /^(?:begin|end)$/.test(provider)),
  );
  if (oldScript && endsAtOnce) out.add("\ninterval:s:3600 { }", text.length);
  return out;
}
