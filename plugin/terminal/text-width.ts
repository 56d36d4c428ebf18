type StringWidth = typeof import("string-width");

/** In terminal cells. The library is slow to load, so plain text does without. */
export function widthOf(text: string): number {
  return /^[ -~µ…▁-█]*$/.test(text) ? text.length : (require("string-width") as StringWidth).default(text);
}
