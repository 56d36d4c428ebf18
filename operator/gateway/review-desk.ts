// The API server sends no credentials with an admission review, so anyone can send one. This bounds
// what reviews cost, in such a way that the caller who sends the most is the one who suffers.
import type { IncomingMessage, ServerResponse } from "node:http";
import { TraceError } from "../../base/error.ts";
import { FairPool, type Share } from "../../base/fair-pool.ts";
import { addressOf, closeSignal } from "../../base/listener.ts";
import { Turns } from "../../base/turns.ts";
import { warnOfOverload } from "./overload.ts";

/** Room for a review's old and new object, each of the largest size that the API server accepts. */
const MAX_REVIEW_BYTES = 7 * 1024 * 1024;
const MAX_BYTES_IN_FLIGHT = 32 * 1024 * 1024;
/**
 * The memory that each chunk of a body costs beyond its bytes. It matters because a caller can send a byte at
 * a time.
 */
const CHUNK_OVERHEAD_BYTES = 256;
/** Each JSON value takes about 60 bytes once parsed. The largest valid spec has fewer than 20,000 values. */
const MAX_VALUES = 200_000;
/** The API server waits three seconds. */
const DEADLINE_MS = 5000;

const tooLarge = (): TraceError => new TraceError("invalid", "the admission review is too large");

function readBody(request: IncomingMessage, share: Share): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (Number(request.headers["content-length"]) > MAX_REVIEW_BYTES) throw tooLarge();
    const chunks: Buffer[] = [];
    let size = 0;
    request.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size > MAX_REVIEW_BYTES) return reject(tooLarge());
      chunks.push(chunk);
      share.resize(size + chunks.length * CHUNK_OVERHEAD_BYTES);
    });
    request.on("end", () => resolve(Buffer.concat(chunks.splice(0))));
    request.on("close", () => {
      chunks.length = 0;
      if (!request.readableEnded) reject(new TraceError("invalid", "the admission review is incomplete"));
    });
  });
}

/**
 * Estimates the number of JSON values without parsing. Every value but the first follows a comma, "[" or "{",
 * so counting those outside strings gives an upper bound.
 */
function hasTooManyValues(json: Buffer): boolean {
  const [quote, backslash, ...openers] = Buffer.from('"\\,[{');
  let [values, isInString] = [0, false];
  for (let at = 0; at < json.length; at++) {
    const byte = json[at] ?? 0;
    if (byte === quote) isInString = !isInString;
    else if (byte === backslash) at++;
    else if (!isInString && openers.includes(byte) && ++values > MAX_VALUES) return true;
  }
  return false;
}

function parse(body: Buffer): unknown {
  if (hasTooManyValues(body)) throw tooLarge();
  try {
    return JSON.parse(body.toString());
  } catch {
    throw new TraceError("invalid", "the admission review is not JSON");
  }
}

export class ReviewDesk {
  readonly #bytes = new FairPool(MAX_BYTES_IN_FLIGHT);
  readonly #turns = new Turns({ parallel: 1, rests: true });

  /**
   * Reads a review and passes it to `judge` in turn. The connection is dropped if the review takes too long,
   * or if its memory is needed for another caller's.
   */
  async take<Verdict>(
    request: IncomingMessage,
    response: ServerResponse,
    judge: (review: unknown) => Promise<Verdict>,
  ): Promise<Verdict> {
    const { socket } = request;
    const address = addressOf(socket);
    const deadline = setTimeout(() => socket.destroy(), DEADLINE_MS);
    const share = this.#bytes.open(address, () => {
      socket.destroy();
      warnOfOverload("admission reviews", address);
    });
    const closed = closeSignal(response);
    try {
      const body = await readBody(request, share);
      return await this.#turns.run(address, () => judge(parse(body)), closed);
    } finally {
      clearTimeout(deadline);
      share.release();
    }
  }
}
