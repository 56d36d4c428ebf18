// Writes raw records as the lines that `safeJson` would give for their decoded events. Most of a
// line repeats from earlier ones, and is copied instead of being formatted again.
import { forEachRecord, ORIGIN_OFFSET, PREFIX_BYTES, viewOf } from "./batch.ts";
import { ByteWriter, type Fragment, fragment } from "./byte-writer.ts";
import { safeJson } from "./escapes.ts";
import { checkLength, fieldReader, type PeerNamer, readProcess } from "./event-decoder.ts";
import { formatTime, type Origin } from "./records.ts";
import { type Encoding, type EventSchema, type Field, HEADER } from "./schema.ts";

const MAX_REMEMBERED = 512;
const END_OF_LINE = fragment("}}\n");

/** All formatters share one buffer, because allocating memory for each batch costs more than filling it. */
const output = new ByteWriter();

/** The result is valid until the next call of any formatter. */
export type JsonFormatter = (
  batch: Buffer,
  clockOffsetNs: bigint,
  originOf: (id: number) => Origin,
) => Buffer;

interface Source {
  bytes: Buffer;
  view: DataView;
  start: number;
  length: number;
}

type WordEncoding = Extract<Encoding, { type: "integer" | "enum" | "flags" }>;

type Part = (source: Source) => void;

/**
 * Reads a field as a cache key: equal bytes give equal numbers. Returns NaN for a value too large to be
 * represented.
 */
function wordAt({ view, start }: Source, offset: number, bytes: number): number {
  const at = start + offset;
  if (bytes === 4) return view.getInt32(at, true);
  if (bytes !== 8) return bytes === 1 ? view.getUint8(at) : view.getUint16(at, true);
  const high = view.getInt32(at + 4, true);
  // The common case stays a small integer, which V8 need not allocate.
  if (high === view.getInt32(at, true) >> 31) return view.getInt32(at, true);
  return Math.abs(high) < 2 ** 20 ? high * 2 ** 32 + view.getUint32(at, true) : Number.NaN;
}

function fieldPart(
  field: Field,
  label: string,
  { arch, size }: EventSchema,
  namePeer: PeerNamer | undefined,
): Part {
  const { offset, encoding } = field;
  const read = fieldReader(field, arch, namePeer);
  const textOf = ({ bytes, start, length }: Source): string => safeJson(read(bytes, start, length));
  const name = fragment(label);
  if (encoding.type === "string" && offset + 8 <= size) {
    return (source) => {
      const { bytes, view, start, length } = source;
      const from = view.getUint32(start + offset, true);
      const end = from + view.getUint32(start + offset + 4, true);
      output.put(name);
      if (end > length || !output.putPlainString(bytes, start + from, start + end))
        output.putText(textOf(source));
    };
  }
  const isWord = encoding.type === "integer" || encoding.type === "enum" || encoding.type === "flags";
  if (!isWord || offset + encoding.bytes > size) return (source) => output.putText(label + textOf(source));

  return wordPart(offset, encoding, label, textOf);
}

function wordPart(
  offset: number,
  encoding: WordEncoding,
  label: string,
  textOf: (source: Source) => string,
): Part {
  const { bytes } = encoding;
  const name = fragment(label);
  // Below this, a word that is not negative reads the same whether or not it is signed.
  const plainLimit = encoding.type === "integer" && !encoding.format ? 2 ** Math.min(8 * bytes - 1, 52) : 0;
  const unknown = (encoding.type === "integer" ? encoding.unknown : undefined) ?? -1;
  const remembered = new Map<number, Fragment>();
  let [lastWord, lastText] = [Number.NaN, name];
  return (source) => {
    const word = wordAt(source, offset, bytes);
    if (word === lastWord) return output.put(lastText);
    if (word >= MAX_REMEMBERED / 2 && word < plainLimit && word !== unknown) {
      output.put(name);
      return output.putInteger(word);
    }
    const known = remembered.get(word);
    if (known) {
      lastWord = word;
      lastText = known;
      return output.put(known);
    }
    const text = label + textOf(source);
    if (!Number.isNaN(word) && remembered.size < MAX_REMEMBERED) remembered.set(word, fragment(text));
    output.putText(text);
  };
}

function processPart(): Part {
  const remembered = new Map<number, { words: Int32Array; text: Fragment }>();
  const wordCount = (HEADER.size - HEADER.pid) / 4;
  return ({ bytes, view, start }) => {
    const tid = view.getInt32(start + HEADER.tid, true);
    let known = remembered.get(tid);
    for (let index = 0; known && index < wordCount; index++)
      if (known.words[index] !== view.getInt32(start + HEADER.pid + 4 * index, true)) known = undefined;
    if (!known) {
      if (remembered.size >= MAX_REMEMBERED) remembered.clear();
      known = {
        words: Int32Array.from({ length: wordCount }, (_, index) =>
          view.getInt32(start + HEADER.pid + 4 * index, true),
        ),
        text: fragment(`"proc":${safeJson(readProcess(bytes, start))},"data":{`),
      };
      remembered.set(tid, known);
    }
    output.put(known.text);
  };
}

/** Writes the start of a line, up to the last digit of the time. */
function timePart(clockOffsetNs: bigint): Part {
  // The upper word of the monotonic time, and the lower word at which `opening`'s second begins.
  let high = -1;
  let secondStart = 0;
  let opening = fragment("");
  return ({ view, start }) => {
    const at = start + HEADER.monotonicNs;
    const low = view.getUint32(at, true);
    if (view.getUint32(at + 4, true) !== high || low < secondStart || low - secondStart >= 1e9) {
      const time = formatTime(view.getBigUint64(at, true) + clockOffsetNs);
      high = view.getUint32(at + 4, true);
      secondStart = low - Number(time.slice(-10, -1));
      opening = fragment(`{"type":"event","time":"${time.slice(0, -10)}`);
    }
    output.put(opening);
    output.putDigits(low - secondStart, 9);
  };
}

export function jsonFormatter(schema: EventSchema, namePeer?: PeerNamer): JsonFormatter {
  const parts = [
    processPart(),
    ...schema.fields.map((field, index) =>
      fieldPart(field, `${index > 0 ? "," : ""}${safeJson(field.name)}:`, schema, namePeer),
    ),
  ];
  const originTexts = new WeakMap<Origin, Fragment>();
  const textOf = (origin: Origin): Fragment => {
    const { k8s, runtime, host } = origin;
    const text =
      originTexts.get(origin) ??
      fragment(`Z",${safeJson({ gadget: schema.gadget, k8s, runtime, host }).slice(1, -1)},`);
    originTexts.set(origin, text);
    return text;
  };
  return (bytes, clockOffsetNs, originOf) => {
    // Discard any partial output that an earlier, malformed batch left behind.
    output.take();
    const source = { bytes, view: viewOf(bytes), start: 0, length: 0 };
    const putTime = timePart(clockOffsetNs);
    let originId = -1;
    let originText = END_OF_LINE;
    forEachRecord(bytes, (slot, length) => {
      checkLength(schema, length);
      source.start = slot + PREFIX_BYTES;
      source.length = length;
      const id = source.view.getUint32(slot + ORIGIN_OFFSET, true);
      if (id !== originId) originText = textOf(originOf(id));
      originId = id;
      putTime(source);
      output.put(originText);
      for (const put of parts) put(source);
      output.put(END_OF_LINE);
    });
    return output.take();
  };
}
