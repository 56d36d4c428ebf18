// OTLP's binary encoding, for the fields that otlp-format.ts writes. The numbers and types are those of
// https://github.com/open-telemetry/opentelemetry-proto/tree/main/opentelemetry/proto
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";

type Scalar = "string" | "bool" | "int64" | "fixed64" | "double";
/** A message's fields, by their names in JSON. A function stands for a message that contains itself. */
interface Message {
  [name: string]: [number: number, type: Scalar | Message | (() => Message)];
}

const ANY_VALUE: Message = {
  stringValue: [1, "string"],
  boolValue: [2, "bool"],
  intValue: [3, "int64"],
  doubleValue: [4, "double"],
  arrayValue: [5, { values: [1, () => ANY_VALUE] }],
  kvlistValue: [6, { values: [1, () => KEY_VALUE] }],
};
const KEY_VALUE: Message = { key: [1, "string"], value: [2, ANY_VALUE] };
const RESOURCE: Message = { attributes: [1, KEY_VALUE] };
const SCOPE: Message = { name: [1, "string"], version: [2, "string"] };
const LOG_RECORD: Message = {
  timeUnixNano: [1, "fixed64"],
  severityNumber: [2, "int64"],
  body: [5, ANY_VALUE],
  attributes: [6, KEY_VALUE],
  observedTimeUnixNano: [11, "fixed64"],
  eventName: [12, "string"],
};
const TIMES: Message = { startTimeUnixNano: [2, "fixed64"], timeUnixNano: [3, "fixed64"] };
const NUMBER_POINT: Message = { ...TIMES, asDouble: [4, "double"], attributes: [7, KEY_VALUE] };
const HISTOGRAM_POINT: Message = {
  ...TIMES,
  count: [4, "fixed64"],
  sum: [5, "double"],
  bucketCounts: [6, "fixed64"],
  explicitBounds: [7, "double"],
  attributes: [9, KEY_VALUE],
};
const METRIC: Message = {
  name: [1, "string"],
  description: [2, "string"],
  unit: [3, "string"],
  gauge: [5, { dataPoints: [1, NUMBER_POINT] }],
  sum: [7, { dataPoints: [1, NUMBER_POINT], aggregationTemporality: [2, "int64"], isMonotonic: [3, "bool"] }],
  histogram: [9, { dataPoints: [1, HISTOGRAM_POINT], aggregationTemporality: [2, "int64"] }],
};
const SCOPE_LOGS: Message = { scope: [1, SCOPE], logRecords: [2, LOG_RECORD] };
const SCOPE_METRICS: Message = { scope: [1, SCOPE], metrics: [2, METRIC] };
const REQUESTS = {
  logs: { resourceLogs: [1, { resource: [1, RESOURCE], scopeLogs: [2, SCOPE_LOGS] }] },
  metrics: { resourceMetrics: [1, { resource: [1, RESOURCE], scopeMetrics: [2, SCOPE_METRICS] }] },
} satisfies Record<string, Message>;

const WIRE_TYPES: Record<Scalar, WireType> = {
  string: WireType.LengthDelimited,
  bool: WireType.Varint,
  int64: WireType.Varint,
  fixed64: WireType.Bit64,
  double: WireType.Bit64,
};

function writeScalar(writer: BinaryWriter, type: Scalar, value: unknown): void {
  // JSON has NaN and the infinities as strings.
  writer[type]((type === "double" ? Number(value) : value) as never);
}

function writeMessage(writer: BinaryWriter, message: Message, values: object): void {
  for (const [name, value] of Object.entries(values) as [string, unknown][]) {
    if (value === undefined) continue;
    const field = message[name];
    if (!field) throw new Error(`the OTLP field ${name} has no number`);
    const [number, type] = field;
    if (typeof type !== "string") {
      for (const each of (Array.isArray(value) ? value : [value]) as object[]) {
        writer.tag(number, WireType.LengthDelimited).fork();
        writeMessage(writer, typeof type === "function" ? type() : type, each);
        writer.join();
      }
    } else if (Array.isArray(value)) {
      // A list of numbers is packed into one field.
      writer.tag(number, WireType.LengthDelimited).fork();
      for (const each of value) writeScalar(writer, type, each);
      writer.join();
    } else writeScalar(writer.tag(number, WIRE_TYPES[type]), type, value);
  }
}

/** Reads a message's integers and its length-delimited fields, each by field number. */
function readFields(body: Uint8Array): { integers: Map<number, number>; bytes: Map<number, Uint8Array> } {
  const reader = new BinaryReader(body);
  const [integers, bytes] = [new Map<number, number>(), new Map<number, Uint8Array>()];
  while (reader.pos < reader.len) {
    const [number, wireType] = reader.tag();
    // The answers' fields that matter are numbered 1 and 2.
    if (number <= 2 && wireType === WireType.Varint) integers.set(number, Number(reader.int64()));
    else if (number <= 2 && wireType === WireType.LengthDelimited) bytes.set(number, reader.bytes());
    else reader.skip(wireType, number);
  }
  return { integers, bytes };
}

export const protobuf = {
  contentType: "application/x-protobuf",
  encode(signal: keyof typeof REQUESTS, request: object): Uint8Array {
    const writer = new BinaryWriter();
    writeMessage(writer, REQUESTS[signal], request);
    return writer.finish();
  },
  readSuccess(body: Buffer): { rejected: number; message: string } {
    const { integers, bytes } = readFields(readFields(body).bytes.get(1) ?? new Uint8Array());
    return { rejected: integers.get(1) ?? 0, message: new TextDecoder().decode(bytes.get(2)) };
  },
  readFailure: (body: Buffer): string => new TextDecoder().decode(readFields(body).bytes.get(2)),
};
