// Reads the lines of `bpftrace -f json`, which are not always JSON, for the releases before 0.24.
import { constants } from "node:os";
import type { Bucket, MapEntry } from "../../../stream/script-maps.ts";
import { decodeText } from "../../../stream/text.ts";
import type { Diagnostic } from "./diagnostics.ts";
import { Splitter } from "./splitter.ts";

export type Message =
  /** Printed text. `bytes` is Latin-1, with one character for each byte. */
  | { kind: "text"; type: string; bytes: string }
  | { kind: "map"; name: string; entries: MapEntry[] }
  | { kind: "lost"; count: number }
  | { kind: "diagnostic"; diagnostic: Diagnostic; isFailedUpdate: boolean }
  | { kind: "unreadable" };

/** Turns bpftrace's output, given as Latin-1, into messages. */
export interface MessageReader {
  read(bytes: string): Message[];
  /** Returns what is left when bpftrace has exited. */
  finish(): Message[];
}

/**
 * A JSON object's members, in order. It is a list because bpftrace repeats a key when two stacks print alike.
 */
class Members {
  readonly list: [string, unknown][];

  constructor(numbered: object) {
    this.list = Object.entries(numbered).map(([key, value]) => [key.slice(key.indexOf(" ") + 1), value]);
  }
}

export function textOf(bytes: string): string {
  return decodeText(Buffer.from(bytes, "latin1"), 0, bytes.length);
}

function parse(line: string): unknown {
  let keys = 0;
  const repaired = line.replace(/"((?:[^"\\]|\\.)*)"(\s*:)?/gs, (_, content: string, colon = "") => {
    const escaped = content
      // bpftrace escapes a byte above 127 as a negative int, such as \uffffff80.
      .replace(/\\(?:uffffff(..)|.)/gs, (whole, byte?: string) => (byte ? `\\u00${byte}` : whole))
      .replace(/[^ -\xff]/g, (control) => JSON.stringify(control).slice(1, -1));
    return `"${colon ? `${keys++} ` : ""}${escaped}"${colon}`;
  });
  return JSON.parse(repaired, (_key, value: unknown, context?: { source?: string }) => {
    if (typeof value === "number") return Number.isSafeInteger(value) ? value : context?.source;
    return typeof value === "object" && value !== null && !Array.isArray(value) ? new Members(value) : value;
  });
}

function plain(value: unknown): unknown {
  if (typeof value === "string") return textOf(value);
  if (Array.isArray(value)) return value.map(plain);
  return value instanceof Members
    ? Object.fromEntries(value.list.map(([key, member]) => [textOf(key), plain(member)]))
    : value;
}

function bucketsOf(value: unknown): Bucket[] {
  return (plain(value) as Partial<Bucket>[]).map(({ min = null, max = null, count = 0 }) =>
    // In bpftrace 0.17 the last bucket holds everything from 2^31 up, and its printed bounds overflow.
    min === -(2 ** 31) && max === 0 ? { min: 2 ** 31, max: null, count } : { min, max, count },
  );
}

function entriesOf(type: string, content: unknown): MapEntry[] {
  const valueOf = type === "hist" ? bucketsOf : plain;
  const isStats =
    type === "stats" &&
    content instanceof Members &&
    content.list.map(([key]) => key).join() === "count,average,total";
  if (!(content instanceof Members) || isStats) return [[null, valueOf(content)]];
  return content.list.map(([key, value]) => [textOf(key), valueOf(value)]);
}

/** A value from print(), as bpftrace shows it in text. */
function describe(value: unknown): string {
  if (Array.isArray(value)) return `(${value.map(describe).join(", ")})`;
  if (!(value instanceof Members)) return String(value);
  return `{ ${value.list.map(([key, member]) => `.${key} = ${describe(member)}`).join(", ")} }`;
}

/** A helper's error, or a message of a type that we do not know, which is then shown as it came. */
function diagnosticOf(fields: Record<string, unknown>, whole: string): Message {
  const { type, msg, helper, retcode, line, col } = fields;
  const isFailedUpdate = helper === "map_update_elem";
  const isFull = isFailedUpdate && retcode === -constants.errno.E2BIG;
  const said = type === "helper_error" ? `${String(helper)} failed: ${textOf(String(msg))}` : textOf(whole);
  const place = typeof line === "number" ? [line, Number(col)] : undefined;
  const message = isFull ? "Map full; the update is lost" : said;
  return { kind: "diagnostic", diagnostic: { isError: false, message, place }, isFailedUpdate };
}

/** Parses one line of output, given as Latin-1. Throws if the line's JSON cannot be repaired. */
export function parseMessage(line: string): Message | undefined {
  // An iterator's output is plain text.
  if (!line.startsWith('{"type"')) return { kind: "text", type: "raw", bytes: `${line}\n` };
  const fields = Object.fromEntries((parse(line) as Members).list);
  const { type, data } = fields as { type: string; data: unknown };
  const [first] = data instanceof Members ? data.list : [];
  if (first && ["map", "hist", "stats"].includes(type))
    return { kind: "map", name: first[0], entries: entriesOf(type, first[1]) };
  if (type === "attached_probes") return undefined;
  if (type === "lost_events") return { kind: "lost", count: Number(first?.[1]) };
  if (type === "value" || type === "join") return { kind: "text", type, bytes: `${describe(data)}\n` };
  return typeof data === "string" ? { kind: "text", type, bytes: data } : diagnosticOf(fields, line);
}

export class JsonReader implements MessageReader {
  readonly #lines = new Splitter("\n");

  read(bytes: string): Message[] {
    return this.#lines.add(bytes).flatMap((line): Message | [] => {
      try {
        return (line && parseMessage(line)) || [];
      } catch {
        return { kind: "unreadable" };
      }
    });
  }

  finish(): Message[] {
    return this.read("\n");
  }
}
