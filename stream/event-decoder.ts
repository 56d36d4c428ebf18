import { TraceError } from "../base/error.ts";
import { formatIp } from "./ip-address.ts";
import { errnoName, openFlagNamer } from "./linux-names.ts";
import { type EventRecord, formatTime, type Origin } from "./records.ts";
import {
  type Encoding,
  type EventSchema,
  type Field,
  HEADER,
  NO_TASK,
  UNREADABLE,
  type Value,
} from "./schema.ts";
import { decodeCString, decodeCStrings, decodeText } from "./text.ts";

type Reader<Result> = (bytes: Buffer, start: number, length: number) => Result;

export function integerReader(offset: number, size: number, signed: boolean): Reader<number | string> {
  if (size < 8) {
    return signed
      ? (bytes, start) => bytes.readIntLE(start + offset, size)
      : (bytes, start) => bytes.readUIntLE(start + offset, size);
  }
  return (bytes, start) => {
    const at = start + offset;
    const high = signed ? bytes.readInt32LE(at + 4) : bytes.readUInt32LE(at + 4);
    const value = high * 2 ** 32 + bytes.readUInt32LE(at);
    if (Number.isSafeInteger(value)) return value;
    return String(signed ? bytes.readBigInt64LE(at) : bytes.readBigUInt64LE(at));
  };
}

function integerFormatter(
  { format }: Extract<Encoding, { type: "integer" }>,
  arch: string,
): (value: number | string) => Value {
  switch (format) {
    case "errno":
      return (value) => errnoName(Number(value));
    case "open-flags": {
      const name = openFlagNamer(arch);
      return (value) => name(Number(value));
    }
    case "address":
      return (value) => `0x${BigInt.asUintN(64, BigInt(value)).toString(16)}`;
    default:
      return (value) => value;
  }
}

function trailingReader(
  offset: number,
  decode: (bytes: Buffer, start: number, end: number) => Value,
): Reader<Value> {
  return (bytes, start, length) => {
    const from = bytes.readUInt32LE(start + offset);
    const size = bytes.readUInt32LE(start + offset + 4);
    return size === UNREADABLE || from + size > length
      ? null
      : decode(bytes, start + from, start + from + size);
  };
}

function nameFlags(bits: bigint, labels: Record<number, string | number>): string[] {
  const names: string[] = [];
  let rest = bits;
  for (const [value, label] of Object.entries(labels)) {
    const mask = BigInt(value);
    if (mask === 0n || (rest & mask) !== mask) continue;
    names.push(String(label));
    rest &= ~mask;
  }
  return rest ? [...names, `0x${rest.toString(16)}`] : names;
}

export type PeerNamer = (address: string) => string | null;

export function fieldReader(
  { offset, encoding }: Field,
  arch: string,
  namePeer: PeerNamer = () => null,
): Reader<Value> {
  switch (encoding.type) {
    case "integer": {
      const read = integerReader(offset, encoding.bytes, encoding.signed);
      const format = integerFormatter(encoding, arch);
      return (bytes, start, length) => {
        const value = read(bytes, start, length);
        return value === encoding.unknown ? null : format(value);
      };
    }
    case "boolean":
      return (bytes, start) => bytes[start + offset] !== 0;
    case "enum": {
      const read = integerReader(offset, encoding.bytes, encoding.signed);
      return (bytes, start, length) => encoding.labels[Number(read(bytes, start, length))] ?? null;
    }
    case "flags": {
      const read = integerReader(offset, encoding.bytes, false);
      return (bytes, start, length) => nameFlags(BigInt(read(bytes, start, length)), encoding.labels);
    }
    case "ip":
      return (bytes, start) => formatIp(bytes.subarray(start + offset, start + offset + 16));
    case "peer":
      return (bytes, start) => namePeer(formatIp(bytes.subarray(start + offset, start + offset + 16)));
    case "bytes":
      return trailingReader(offset, (bytes, start, end) => bytes.toString("base64", start, end));
    case "chars":
      return (bytes, start) =>
        decodeCString(bytes, start + offset, encoding.bytes) || (encoding.emptyIsUnknown ? null : "");
    case "string":
      return trailingReader(offset, decodeText);
    case "strings":
      return trailingReader(offset, decodeCStrings);
    default:
      // A newer agent's encoding: the other fields are still worth showing.
      return () => null;
  }
}

/** The position of a raw record, with the context that is needed to decode it. */
export interface RawEvent {
  bytes: Buffer;
  start: number;
  length: number;
  origin: Origin;
  /** Real time less monotonic time on the node. */
  clockOffsetNs: bigint;
}

export type EventDecoder = (event: RawEvent) => EventRecord;

export function checkLength(schema: EventSchema, length: number): void {
  if (length < Math.max(schema.size, HEADER.size))
    throw new TraceError("malformed", `a ${schema.gadget} record is shorter than its type`);
}

export function readProcess(bytes: Buffer, start: number): EventRecord["proc"] {
  const uid = bytes.readUInt32LE(start + HEADER.uid);
  return {
    pid: bytes.readUInt32LE(start + HEADER.pid) || null,
    tid: bytes.readUInt32LE(start + HEADER.tid) || null,
    comm: uid === NO_TASK ? null : decodeCString(bytes, start + HEADER.comm, 16),
    uid: uid === NO_TASK ? null : uid,
  };
}

export function eventDecoder(schema: EventSchema, namePeer?: PeerNamer): EventDecoder {
  const readers = schema.fields.map(
    (field) => [field.name, fieldReader(field, schema.arch, namePeer)] as const,
  );
  return ({ bytes, start, length, origin, clockOffsetNs }) => {
    checkLength(schema, length);
    const data: Record<string, Value> = {};
    for (const [name, read] of readers) data[name] = read(bytes, start, length);
    return {
      type: "event",
      time: formatTime(bytes.readBigUInt64LE(start + HEADER.monotonicNs) + clockOffsetNs),
      gadget: schema.gadget,
      k8s: origin.k8s,
      runtime: origin.runtime,
      host: origin.host,
      proc: readProcess(bytes, start),
      data,
    };
  };
}
