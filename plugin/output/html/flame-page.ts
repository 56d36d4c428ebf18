import { formatValue } from "../common/values.ts";
import { StackProfile, splitFrame } from "../profile/stack-profile.ts";
import { html, type Markup } from "./markup.ts";
import { page, utcTime } from "./page.ts";

const MAX_FRAMES = 20_000;
const ROW_PIXELS = 20;

/** The style sheet places every frame relative to `--from` and `--width`, so the script zooms by setting those two. */
const SCRIPT = `
const flame = document.getElementById("flame");
flame.onclick = ({ target }) => {
  flame.style.setProperty("--from", target === flame ? 0 : target.style.getPropertyValue("--x"));
  flame.style.setProperty("--width", target === flame ? 1 : target.style.getPropertyValue("--w"));
};
document.getElementById("search").oninput = ({ target: { value } }) => {
  for (const frame of flame.children) frame.classList.toggle("found", value !== "" && frame.textContent.includes(value));
};
`;

interface Node {
  weight: number;
  children: Map<string, Node>;
}

interface Placed {
  frame: string;
  depth: number;
  start: number;
  weight: number;
}

function treeOf(profile: StackProfile): Node {
  const root: Node = { weight: 0, children: new Map() };
  for (const stack of profile.stacks()) {
    const weight = StackProfile.weightOf(stack);
    let node = root;
    root.weight += weight;
    for (const frame of [...stack.labels.map(([name, value]) => `${value} [${name}]`), ...stack.frames]) {
      const child = node.children.get(frame) ?? { weight: 0, children: new Map() };
      node.children.set(frame, child);
      child.weight += weight;
      node = child;
    }
  }
  return root;
}

function place(frame: string, node: Node, at: { depth: number; start: number }, placed: Placed[]): Placed[] {
  placed.push({ frame, weight: node.weight, ...at });
  let { start } = at;
  for (const [name, child] of [...node.children].sort(([, a], [, b]) => b.weight - a.weight)) {
    place(name, child, { depth: at.depth + 1, start }, placed);
    start += child.weight;
  }
  return placed;
}

/** Picks a frame's colour from the name of its file, so that the frames of one file share a colour. */
function hueOf(file: string): number {
  if (file === "kernel") return 200;
  return Array.from(file).reduce((hash, character) => (31 * hash + character.charCodeAt(0)) % 997, 0) % 60;
}

export function flamePage(profile: StackProfile, notes: Markup): string {
  const root = treeOf(profile);
  if (root.weight === 0) return page(profile.title, html`<p>No stacks were seen.</p>${notes}`);
  const all = place("all", root, { depth: 0, start: 0 }, []);
  // Only the widest frames are kept. The sort is stable, so a caller is kept whenever its callee is.
  const shown = all.toSorted((a, b) => b.weight - a.weight).slice(0, MAX_FRAMES);
  const amount = (weight: number): string => formatValue(weight, profile.sums[0]?.unit);
  const frames = shown.map(({ frame, depth, start, weight }) => {
    const { name, file } = splitFrame(frame);
    const tooltip = `${frame}: ${amount(weight)}, ${((100 * weight) / root.weight).toFixed(2)}%`;
    return html`<button style="--x:${start / root.weight};--w:${weight / root.weight};--depth:${depth};--hue:${hueOf(file)}" title="${tooltip}">${name}</button>\n`;
  });
  const rows = 1 + shown.reduce((deepest, { depth }) => Math.max(deepest, depth), 0);
  return page(
    profile.title,
    html`<p class="note">${amount(root.weight)} in all, until ${utcTime(profile.endMs ?? 0)} UTC. Callers are above. Click a frame to zoom in, and one above it to zoom out.
${all.length > MAX_FRAMES && `The ${all.length - MAX_FRAMES} narrowest frames are left out.`}</p>
<p><input id="search" type="search" placeholder="Highlight" aria-label="Highlight frames"></p>
<div id="flame" style="height:${rows * ROW_PIXELS}px">${frames}</div>${notes}`,
    SCRIPT,
  );
}
