import { parseAllDocuments } from "yaml";
import { messageOf, TraceError } from "./error.ts";

export const MAX_YAML_BYTES = 1024 * 1024;

function encodingOf(bytes: Uint8Array): string {
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0)) return "utf-16le";
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return "utf-16be";
  return "utf-8";
}

/** Decodes a user's file, which may be UTF-8 or UTF-16, and turns its line ends into "\n". */
export function decodeInput(bytes: Uint8Array): string {
  if (bytes.length > MAX_YAML_BYTES) throw new Error("the file is larger than 1 MiB");
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes).replace(/\r\n?/g, "\n");
  } catch {
    throw new Error("the text is not UTF-8 or UTF-16; save it as UTF-8");
  }
}

/** The non-empty documents of a YAML or JSON file. */
export function parseYamlDocuments(bytes: Uint8Array, fileName: string): unknown[] {
  try {
    return parseAllDocuments(decodeInput(bytes), { merge: true })
      .map((document): unknown => {
        if (document.errors[0]) throw document.errors[0];
        return document.toJS({ maxAliasCount: 100 });
      })
      .filter((document) => document !== null);
  } catch (error) {
    throw new TraceError("invalid", `${fileName}: ${messageOf(error).trimEnd()}`);
  }
}
