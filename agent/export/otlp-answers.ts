// What a receiver's answer means: https://opentelemetry.io/docs/specs/otlp/#otlphttp-response
import type { IncomingHttpHeaders } from "node:http";
import { TraceError } from "../../base/error.ts";
import { retryAfterMs } from "../../base/retry-after.ts";
import { shorten } from "../../base/shorten.ts";
import { printable } from "../../stream/escapes.ts";
import { PartlyRefused, Throttled, TooLarge } from "./delivery.ts";
import { encodingFor, type Verdict } from "./otlp-encodings.ts";

/** The status codes that the specification calls retryable. No other may be tried again. */
const RETRYABLE = [429, 502, 503, 504];
/** The Collector answers 400 with Go's words for a body over its limit. gRPC's come from further down a pipeline. */
const TOO_LARGE = /request body too large|message (after decompression )?larger than max/;
const MAX_SHOWN_LENGTH = 300;
/** Shorter words of a header are no secret, and would match all over a message. */
const MIN_SECRET_LENGTH = 4;

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

export async function readAnswer({ status, headers, body }: Answer): Promise<Verdict> {
  // A proxy in front of the receiver may answer in another encoding than the request's.
  const isBinary = /protobuf/i.test(headers["content-type"] ?? "");
  const encoding = await encodingFor(isBinary ? "http/protobuf" : "http/json");
  try {
    return status < 300 ? encoding.readSuccess(body) : { rejected: 0, message: encoding.readFailure(body) };
  } catch {
    // The body is empty or is not OTLP, such as a proxy's page. The status alone decides.
    return { rejected: 0, message: "" };
  }
}

function adviceFor(status: number): string {
  if (status < 400) return "; redirects are not followed, so give the destination's final endpoint";
  if (status === 401 || status === 403) return "; check the destination's headersSecret";
  if (status === 404)
    return "; check that the destination takes this signal, and that its endpoint stops before /v1";
  return status === 415 ? "; try the destination's other protocol" : "";
}

/** Makes a receiver's message fit for a trace's status, which tenants read. */
function shown(message: string, secrets: string[]): string {
  const hidden = secrets
    .flatMap((secret) => secret.split(/\s+/))
    .filter((word) => word.length >= MIN_SECRET_LENGTH)
    .reduce((text, word) => text.replaceAll(word, "***"), message);
  return hidden && ` (${shorten(printable(hidden.slice(0, 2 * MAX_SHOWN_LENGTH)), MAX_SHOWN_LENGTH)})`;
}

/** Returns undefined if everything was accepted. `secrets` are kept out of the error's message. */
export function errorFor(
  { status, headers }: Answer,
  { rejected, message }: Verdict,
  secrets: string[],
): TraceError | undefined {
  // A message about credentials may quote them in a form that `shown` would not recognise.
  const reason = status === 401 || status === 403 ? "" : shown(message, secrets);
  if (status < 300)
    return rejected >= 1
      ? new PartlyRefused(`it refused part of a request${reason}`, Math.floor(rejected))
      : undefined;
  const text = `it answers with HTTP ${status}${reason}${adviceFor(status)}`;
  if (status === 413 || TOO_LARGE.test(message)) return new TooLarge(text);
  if (!RETRYABLE.includes(status)) return new TraceError("failed", text);
  return new Throttled(text, retryAfterMs(headers["retry-after"]) ?? 0);
}
