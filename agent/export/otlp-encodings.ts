// OTLP/HTTP has two encodings of the same messages.
import type { OtlpDestination } from "../../catalogue/export-policy.ts";

export type OtlpSignal = "logs" | "metrics";

/** What the body of a receiver's answer says. */
export interface Verdict {
  /** The number of items that an otherwise successful request lost. */
  rejected: number;
  message: string;
}

/** The readers throw if the body is not in this encoding. */
export interface Encoding {
  contentType: string;
  encode(signal: OtlpSignal, request: object): Uint8Array;
  /** Reads an `ExportLogsServiceResponse` or an `ExportMetricsServiceResponse`. */
  readSuccess(body: Buffer): Verdict;
  /** Reads the message of a `google.rpc.Status`. */
  readFailure(body: Buffer): string;
}

type Members = Record<string, unknown>;

const parse = (body: Buffer): Members => JSON.parse(body.toString()) as Members;
const textOf = (value: unknown): string => (typeof value === "string" ? value : "");

const json: Encoding = {
  contentType: "application/json",
  encode: (_, request) => Buffer.from(JSON.stringify(request)),
  readSuccess(body) {
    // OTLP asks for camel case, but some receivers write the fields' original names.
    const answer = parse(body);
    const partial = (answer.partialSuccess ?? answer.partial_success ?? {}) as Members;
    const [, rejected] = Object.entries(partial).find(([name]) => name.startsWith("rejected")) ?? [];
    return {
      rejected: Number(rejected ?? 0),
      message: textOf(partial.errorMessage ?? partial.error_message),
    };
  },
  readFailure: (body) => textOf(parse(body).message),
};

/** The protobuf code is not loaded until a destination needs it. */
export async function encodingFor(protocol: OtlpDestination["protocol"]): Promise<Encoding> {
  return protocol === "http/protobuf" ? (await import("./otlp-protobuf.ts")).protobuf : json;
}
