// A recording is a signature, a 32-bit version, and then the stream's frames, each after its length.
// Numbers are little-endian. A whole one closes with an `end` frame.
import { TraceError } from "../base/error.ts";
import { decodeFrame, encodeFrame, type Frame, MAX_FRAME_BYTES } from "./frames.ts";

const SIGNATURE = Buffer.from("\x89tracegadget\r\n\x1a\n", "latin1");
const VERSION = 1;
const HEADER_BYTES = SIGNATURE.length + 4;

function word(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

export function recordingHeader(): Buffer {
  return Buffer.concat([SIGNATURE, word(VERSION)]);
}

export function recordedFrame(frame: Frame): Buffer {
  const bytes = encodeFrame(frame);
  return Buffer.concat([word(bytes.length), bytes]);
}

function checkHeader(bytes: Buffer): void {
  if (bytes.length < HEADER_BYTES || !bytes.subarray(0, SIGNATURE.length).equals(SIGNATURE))
    throw new TraceError("invalid", "it is not a recording; make one with --record");
  const version = bytes.readUInt32LE(SIGNATURE.length);
  if (version > VERSION)
    throw new TraceError(
      "invalid",
      `it is a recording of version ${version}, and this release reads up to ${VERSION}; upgrade tracegadget`,
    );
}

/** Yields each complete frame of a recording. A truncated last frame is ignored. */
export async function* recordedFrames(
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
): AsyncGenerator<Frame> {
  let unread = Buffer.alloc(0);
  let hasHeader = false;
  for await (const chunk of chunks) {
    unread = Buffer.concat([unread, chunk]);
    if (!hasHeader && unread.length >= HEADER_BYTES) {
      checkHeader(unread);
      hasHeader = true;
      unread = unread.subarray(HEADER_BYTES);
    }
    while (hasHeader && unread.length >= 4) {
      const end = 4 + unread.readUInt32LE();
      if (end > 4 + MAX_FRAME_BYTES) throw new TraceError("malformed", "a frame is larger than any can be");
      if (end > unread.length) break;
      yield decodeFrame(unread.subarray(4, end));
      unread = unread.subarray(end);
    }
  }
  if (!hasHeader) checkHeader(unread);
}
