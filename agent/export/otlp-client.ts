// Posts logs and metrics to an OTLP/HTTP receiver: https://opentelemetry.io/docs/specs/otlp/#otlphttp
import { readdir, readFile } from "node:fs/promises";
import { request as httpRequest, type IncomingMessage } from "node:http";
import { request as httpsRequest } from "node:https";
import { join } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { messageOf, TraceError } from "../../base/error.ts";
import { log } from "../../base/service.ts";
import type { OtlpDestination } from "../../catalogue/export-policy.ts";

const HEADERS_FOLDER = "/etc/tracegadget/otlp";
const TIMEOUT_MS = 5000;
const MAX_ANSWER_BYTES = 64 * 1024;
/** The status codes that the OTLP/HTTP specification calls retryable. */
const RETRYABLE = [429, 502, 503, 504];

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

async function post(
  destination: OtlpDestination,
  path: string,
  body: string,
): Promise<{ status: number; answer: string }> {
  const url = new URL(destination.endpoint.replace(/\/*$/, path));
  const headers = {
    ...(await headersOf(destination)),
    "Content-Type": "application/json",
    "Content-Encoding": "gzip",
  };
  const packed = await promisify(gzip)(body, { level: 1 });
  const options = {
    method: "POST",
    headers,
    ca: destination.certificateAuthority,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    (url.protocol === "http:" ? httpRequest : httpsRequest)(url, options, resolve)
      .on("error", reject)
      .end(packed);
  });
  let answer = "";
  for await (const chunk of response.setEncoding("utf8")) {
    answer += chunk as string;
    if (answer.length > MAX_ANSWER_BYTES) break;
  }
  return { status: response.statusCode ?? 0, answer };
}

/**
 * Sends one request, and resolves with the number of items that the receiver refused. Tenants see the errors
 * thrown here, so the receiver's address and response go only to the agent's log.
 */
export async function sendOtlp(
  destination: OtlpDestination,
  signal: "logs" | "metrics",
  body: string,
): Promise<number> {
  const { status, answer } = await post(destination, `/v1/${signal}`, body).catch(
    (error: NodeJS.ErrnoException) => {
      log.warn({ destination: destination.name }, messageOf(error));
      throw new TraceError(
        "unavailable",
        error.name === "AbortError"
          ? "it does not answer in time"
          : `it cannot be reached (${error.code ?? "see the agent's log"})`,
      );
    },
  );
  if (status < 300) return Number(/"rejected(?:LogRecords|DataPoints)"\s*:\s*"?(\d+)/.exec(answer)?.[1] ?? 0);
  log.warn({ destination: destination.name, status }, answer.slice(0, 300));
  throw new TraceError(
    RETRYABLE.includes(status) ? "unavailable" : "failed",
    `it answers with HTTP ${status}`,
  );
}
