import type stringWidth from "string-width";

type StringWidth = { default: typeof stringWidth };

/** ASCII, with µ, … and the blocks from ▁ to █. */
const PLAIN = /^[ -~\u00b5\u2026\u2581-\u2588]*$/;

/** Counts the terminal cells that text takes. string-width is slow to load, so plain text is measured without it. */
export function widthOf(text: string): number {
  return PLAIN.test(text) ? text.length : (require("string-width") as StringWidth).default(text);
}

function take(characters: string[], width: number): string[] {
  let used = 0;
  const overflowing = characters.findIndex((character) => (used += widthOf(character)) > width);
  return overflowing < 0 ? characters : characters.slice(0, overflowing);
}

/** Shortens text by cutting out its middle, because pod names and paths differ from each other at both ends. */
export function shorten(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  const head = take(Array.from(text.slice(0, 2 * width)), Math.floor((width - 1) / 2)).join("");
  const tail = take(Array.from(text.slice(-2 * width)).reverse(), width - 1 - widthOf(head));
  return `${head}…${tail.reverse().join("")}`;
}
