// The API server sends no credentials with an admission review, so anyone can send one. This bounds
// what reviews cost, in such a way that the caller who sends the most is the one who suffers.
import type { IncomingMessage, ServerResponse } from "node:http";
import { TraceError } from "../../base/error.ts";
import { FairPool, type Share } from "../../base/fair-pool.ts";
import { addressOf, closeSignal } from "../../base/listener.ts";
import { Turns } from "../../base/turns.ts";
import { warnOfOverload } from "./overload.ts";

/** Two objects of the API server's largest size. */
const MAX_REVIEW_BYTES = 7 * 1024 * 1024;
const MAX_BYTES_IN_FLIGHT = 32 * 1024 * 1024;
/** What a piece of a body costs beside its bytes. A caller can send a byte at a time. */
const CHUNK_OVERHEAD_BYTES = 256;
/** Parsed, each value takes some 60 bytes. The largest valid spec has under 20,000. */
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

/** Every value but the first follows one of these, so their number outside strings bounds the parser's work. */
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

  /** Drops the connection of a review that is too slow, or whose room another needs. */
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
