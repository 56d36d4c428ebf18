// The script of the flame graph's page. Traced strings reach the document only as `textContent`.
import { type FlameData, type Kind, ROLES } from "../flame-data.ts";
import { CallNode, decode, sum, type TreeFunction, type Weights } from "./call-tree.ts";
import { describeNode, describeWeights } from "./figures.ts";
import { Graph } from "./graph.ts";

/** With more pods and threads than this, splitting by them at first would cut every function into slivers. */
const MAX_SPLIT = 8;
const ALL: TreeFunction = { name: "all", file: "", kind: "label", isFound: false };
const LANGUAGE_NAMES: Partial<Record<Kind, string>> = {
  javascript: "JavaScript",
  php: "PHP",
  dotnet: ".NET",
};
const CHANGES = { gone: "Only before", less: "Less", same: "Same", more: "More", new: "Only after" };

const byId = <Type extends HTMLElement>(id: string): Type => document.getElementById(id) as Type;
const [flame, details, legend] = [byId("flame"), byId("details"), byId("legend")];
const search = byId<HTMLInputElement>("search");
const hiders = new Map<number, HTMLInputElement>([
  [ROLES.runtime, byId("runtime")],
  [ROLES.libraryCaller, byId("libraries")],
]);
const split = byId<HTMLInputElement>("split");
const reset = byId<HTMLButtonElement>("reset");
const widths = byId<HTMLSelectElement>("widths") as HTMLSelectElement | null;

const data = JSON.parse(byId("data").textContent) as FlameData;
const { functions, stacks } = decode(data);
const graph = new Graph(flame, data.isComparison);
let root = new CallNode(ALL, stacks);
let zoomed = root;
let described: CallNode | undefined;
/** The language that was chosen in the legend. */
let chosen: Kind | undefined;

function weigh({ before, after }: Weights): number {
  return (widths?.value === "after" ? 0 : before) + (widths?.value === "before" ? 0 : after);
}

function describe(node: CallNode): void {
  if (node === described) return;
  described = node;
  details.textContent = describeNode(data, node, root);
}

function zoom(node: CallNode): void {
  zoomed = node.path.findLast((it) => weigh(it) > 0) ?? root;
  reset.disabled = zoomed === root;
  graph.draw(zoomed, weigh);
  describe(zoomed);
}

/** Names are full of dots, dollars and brackets, so text is always sought as it stands. Some is also a pattern. */
function matcherOf(text: string): (candidate: string) => boolean {
  const contains = (candidate: string): boolean => candidate.toLowerCase().includes(text.toLowerCase());
  try {
    const pattern = /^\^|\w\||\.\*|\$$/.test(text) ? new RegExp(text, "i") : undefined;
    return (candidate) => contains(candidate) || (pattern?.test(candidate) ?? false);
  } catch {
    return contains;
  }
}

/** A stack counts once, however many of its frames match, and also if they are too narrow to be drawn. */
function find(): void {
  const matches = matcherOf(search.value);
  const isSearching = search.value !== "" || chosen !== undefined;
  for (const own of functions)
    own.isFound =
      isSearching && (chosen ?? own.kind) === own.kind && (matches(own.name) || matches(own.file));
  for (const stack of root.stacks)
    stack.foundAt = 1 + stack.frames.findLastIndex((it) => it.function.isFound);
  const found = root.stacks.filter(({ foundAt }) => foundAt > 0);
  const result = found.length > 0 ? `Matched: ${describeWeights(data, sum(found), root)}` : "No match";
  byId("matched").textContent = isSearching ? result : "";
  graph.markFound();
}

/** Goes down the path with the most found weight, as far as its first match. */
function zoomToFound(): void {
  const foundIn = (node: CallNode): number =>
    weigh(sum(node.stacks.filter((it) => it.foundAt >= node.depth)));
  let node: CallNode | undefined = root;
  while (node && !node.function.isFound) {
    const ranked: [CallNode, number][] = node.children.map((child) => [child, foundIn(child)]);
    node = ranked.filter(([, weight]) => weight > 0).sort((a, b) => b[1] - a[1])[0]?.[0];
  }
  if (!node) return;
  zoom(node);
  graph.focus(node, "center");
}

function rebuild(): void {
  const splits = split.checked;
  const hidden = new Set([...hiders].filter(([, box]) => box.checked).map(([role]) => role));
  const shown = stacks.map((stack) => ({
    ...stack,
    frames: stack.frames.filter((it) => (it.function.kind === "label" ? splits : !hidden.has(it.role))),
  }));
  root = new CallNode(ALL, shown);
  zoom(root.follow(zoomed.path.slice(1).map((node) => node.function)));
  find();
}

function addToLegend(tag: "span" | "button", className: string, text: string): HTMLElement {
  return legend.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function fillLegend(): void {
  if (data.isComparison) {
    for (const [name, text] of Object.entries(CHANGES)) addToLegend("span", name, text);
    return;
  }
  for (const kind of [...new Set(functions.map((own) => own.kind))].sort()) {
    if (kind === "label" || kind === "marker") continue;
    const button = addToLegend(
      "button",
      kind,
      LANGUAGE_NAMES[kind] ?? kind.replace(/^./, (it) => it.toUpperCase()),
    );
    button.title = "Highlight these frames";
    button.ariaPressed = "false";
    button.onclick = () => {
      chosen = chosen === kind ? undefined : kind;
      for (const other of legend.children) other.ariaPressed = String(other === button && chosen === kind);
      find();
    };
  }
}

function offerOptions(): void {
  const labels = Map.groupBy(
    functions.filter(({ kind }) => kind === "label"),
    ({ file }) => file,
  );
  byId("labels").textContent = [...labels.keys()].join(", ");
  split.checked = [...labels.values()].every(({ length }) => length <= MAX_SPLIT);
  split.parentElement?.toggleAttribute("hidden", labels.size === 0);
  for (const [role, box] of hiders)
    box.parentElement?.toggleAttribute("hidden", !data.frames.some((frame) => frame[2] === role));
}

function onKey(event: KeyboardEvent): void {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const node = graph.nodeAt(event.target);
  if (event.target === search) {
    if (event.key !== "Enter") return;
    zoomToFound();
  } else if (event.key === "/") {
    search.focus();
    search.select();
  } else if (event.key === "Escape") {
    zoom(root);
    graph.focus(root);
  } else if (node && event.key.startsWith("Arrow")) graph.focus(graph.neighbour(node, event.key) ?? node);
  else return;
  event.preventDefault();
}

flame.addEventListener("click", ({ target }) => {
  const node = graph.nodeAt(target);
  if (node) zoom(node);
});
for (const type of ["mousemove", "focusin"])
  flame.addEventListener(type, ({ target }) => describe(graph.nodeAt(target) ?? zoomed));
byId("functions").addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLButtonElement)) return;
  search.value = target.textContent === "(unnamed)" && !data.isComparison ? "0x" : target.textContent;
  find();
  zoomToFound();
});
document.addEventListener("keydown", onKey);
window.addEventListener("resize", () => graph.draw(zoomed, weigh));
search.addEventListener("input", find);
reset.addEventListener("click", () => zoom(root));
widths?.addEventListener("change", () => zoom(zoomed));
for (const option of [...hiders.values(), split]) option.addEventListener("change", rebuild);

fillLegend();
offerOptions();
rebuild();
