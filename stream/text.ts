// Traced programs' strings are bytes, and need not be UTF-8.
import { isUtf8 } from "node:buffer";

function sequenceLength(lead: number): number {
  if (lead < 0x80) return 1;
  if (lead < 0xe0) return 2;
  return lead < 0xf0 ? 3 : 4;
}

/** Decodes UTF-8. Any other byte B becomes the code unit 0xDC00 + B, as in PEP 383, so none is lost. */
export function decodeText(bytes: Buffer, start: number, end: number): string {
  const quick = bytes.toString("utf8", start, end);
  if (!quick.includes("\ufffd")) return quick;
  let text = "";
  for (let at = start; at < end; ) {
    const lead = bytes.readUInt8(at);
    const sequence = bytes.subarray(at, Math.min(end, at + sequenceLength(lead)));
    const valid = isUtf8(sequence);
    text += valid ? sequence.toString("utf8") : String.fromCharCode(0xdc00 + lead);
    at += valid ? sequence.length : 1;
  }
  return text;
}

export function decodeCString(bytes: Buffer, start: number, capacity: number): string {
  let end = start;
  while (end < start + capacity && bytes[end] !== 0) end++;
  return decodeText(bytes, start, end);
}

/** Splits strings that each end in NUL. The last may have been cut before its NUL. */
export function decodeCStrings(bytes: Buffer, start: number, end: number): string[] {
  const strings = decodeText(bytes, start, end).split("\0");
  if (strings.at(-1) === "") strings.pop();
  return strings;
}
