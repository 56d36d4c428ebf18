/** Text of at most `length` code units, which ends in an ellipsis if it had to be cut. */
export function shorten(text: string, length: number): string {
  if (text.length <= length) return text;
  const start = text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "");
  // V8 keeps all of a string in memory for as long as a slice of it lives, so this makes a copy.
  return Buffer.from(`${start}…`, "utf16le").toString("utf16le");
}
