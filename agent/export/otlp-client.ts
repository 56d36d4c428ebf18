// Posts logs and metrics to an OTLP/HTTP receiver: https://opentelemetry.io/docs/specs/otlp/#otlphttp
import { readdir, readFile } from "node:fs/promises";
import { request as httpRequest, type IncomingMessage } from "node:http";
import { request as httpsRequest, type RequestOptions } from "node:https";
import { join } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { messageOf, TraceError } from "../../base/error.ts";
import { VERSION } from "../../base/installation.ts";
import { log } from "../../base/service.ts";
import { trusting } from "../../base/trust.ts";
import type { OtlpDestination } from "../../catalogue/export-policy.ts";
import { type Send, TooLarge } from "./delivery.ts";
import { type Answer, errorFor, readAnswer } from "./otlp-answers.ts";
import { type Encoding, encodingFor, type OtlpSignal } from "./otlp-encodings.ts";

const HEADERS_FOLDER = "/etc/tracegadget/otlp";
/** The default of OpenTelemetry's own exporters. */
const TIMEOUT_MS = 10_000;
/**
 * The size limit of an answer, and of a request before compression. 4 MiB is gRPC's default, and commonly the
 * lowest limit in a collector's pipeline.
 */
const MAX_BODY_BYTES = 4 * 1024 * 1024;
const REPEAT_WARNING_MS = 60_000;

/**
 * Reads request headers from the destination's mounted Secret, which has a file for each header. The files
 * are read for every request, so that credentials can be rotated without a restart.
 */
async function headersOf({ name, headersSecret }: OtlpDestination): Promise<Record<string, string>> {
  const folder = join(HEADERS_FOLDER, name);
  const keys = headersSecret ? (await readdir(folder)).filter((key) => !key.startsWith(".")) : [];
  return Object.fromEntries(
    await Promise.all(
      keys.map(async (key) => [key, (await readFile(join(folder, key), "utf8")).trim()] as const),
    ),
  );
}

async function post(url: URL, options: RequestOptions, body: Buffer): Promise<Answer> {
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    (url.protocol === "http:" ? httpRequest : httpsRequest)(url, { ...options, method: "POST" }, resolve)
      .on("error", reject)
      .end(body);
  });
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of response as AsyncIterable<Buffer>) {
      bytes += chunk.length;
      if (bytes > MAX_BODY_BYTES) break;
      chunks.push(chunk);
    }
  } catch {
    // The status has already said what became of the request. Sending an accepted one again would double it.
  }
  return { status: response.statusCode ?? 0, headers: response.headers, body: Buffer.concat(chunks) };
}

function explainUnreachable({ name, code = "see the agent's log" }: NodeJS.ErrnoException): string {
  if (name === "AbortError") return "it does not answer in time";
  if (/CERT|UNABLE_TO_VERIFY/.test(code))
    return `its certificate is not trusted (${code}); check the destination's endpoint and certificateAuthority`;
  if (["ENOENT", "ERR_INVALID_CHAR", "ERR_INVALID_HTTP_TOKEN"].includes(code))
    return `its headersSecret does not give valid headers (${code})`;
  return `it cannot be reached (${code})`;
}

/**
 * Sends one signal to one destination. Tenants see the errors thrown here, so the receiver's address and its
 * whole answer go only to the agent's log.
 */
export class OtlpClient {
  readonly #destination: OtlpDestination;
  readonly #signal: OtlpSignal;
  readonly #spend: <Result>(work: () => Result) => Result;
  #latestWarning = { text: "", timeMs: 0 };

  /** `spend` runs a function and charges its CPU time to the trace. */
  constructor(
    destination: OtlpDestination,
    signal: OtlpSignal,
    spend: <Result>(work: () => Result) => Result,
  ) {
    this.#destination = destination;
    this.#signal = signal;
    this.#spend = spend;
  }

  /** `build` gives the request in the form of OTLP's JSON. */
  async prepare(build: () => object): Promise<Send> {
    const encoding = await encodingFor(this.#destination.protocol);
    const body = this.#spend(() => encoding.encode(this.#signal, build()));
    if (body.length > MAX_BODY_BYTES) throw new TooLarge("a record is larger than the 4 MiB of one request");
    const packed = await promisify(gzip)(body, { level: 1 });
    return (stop) => this.#send(packed, encoding, stop);
  }

  async #send(packed: Buffer, { contentType }: Encoding, stop: AbortSignal): Promise<void> {
    const { endpoint, certificateAuthority } = this.#destination;
    const url = URL.parse(endpoint);
    if (!url) throw new TraceError("invalid", "its endpoint in the chart's exports.otlp is not a URL");
    url.pathname = url.pathname.replace(/\/*$/, `/v1/${this.#signal}`);
    const unreachable = (error: NodeJS.ErrnoException): never => {
      this.#warn(messageOf(error));
      throw new TraceError("unavailable", explainUnreachable(error));
    };
    const secretHeaders = await headersOf(this.#destination).catch(unreachable);
    const options = {
      headers: {
        "User-Agent": `tracegadget/${VERSION}`,
        ...secretHeaders,
        "Content-Type": contentType,
        "Content-Encoding": "gzip",
      },
      ...(certificateAuthority && trusting(certificateAuthority)),
      signal: AbortSignal.any([stop, AbortSignal.timeout(TIMEOUT_MS)]),
    };
    const answer = await post(url, options, packed).catch(unreachable);
    const verdict = await readAnswer(answer);
    // A receiver may also attach a warning to a request that it has accepted in full.
    if (answer.status >= 300 || verdict.message || verdict.rejected > 0)
      this.#warn(
        `HTTP ${answer.status}: ${verdict.message.slice(0, 1000) || answer.body.toString("utf8", 0, 300)}`,
      );
    const secrets = [
      ...Object.values(secretHeaders),
      url.hostname,
      url.password,
      ...url.searchParams.values(),
    ];
    const error = errorFor(answer, verdict, secrets);
    if (error) throw error;
  }

  #warn(text: string): void {
    if (text === this.#latestWarning.text && Date.now() - this.#latestWarning.timeMs < REPEAT_WARNING_MS)
      return;
    this.#latestWarning = { text, timeMs: Date.now() };
    log.warn({ destination: this.#destination.name, signal: this.#signal }, text);
  }
}
