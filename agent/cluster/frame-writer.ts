// Sends a log's frames to the gateway. The `ws` library writes a message's header and its payload apart, and
// Node's TLS then joins them in a new buffer. So each message is put together here, in a buffer that is reused:
// https://www.rfc-editor.org/rfc/rfc6455#section-5.2
import type { Writable } from "node:stream";
import { BufferPool } from "../../base/buffer-pool.ts";
import { encodeFrameHead, type Frame } from "../../stream/frames.ts";

const WHOLE_BINARY_MESSAGE = 0x82;
const LENGTH_IN_16_BITS = 126;
const LENGTH_IN_64_BITS = 127;
const MAX_HEADER_BYTES = 10;
const NO_RECORDS = Buffer.alloc(0);

/** Each buffer has room for a full batch and its head. */
const buffers = new BufferPool(260 * 1024, 5);
/** A smaller message gets a buffer of its own, so that a stalled reader holds little more than its queue's bytes. */
const MIN_POOLED_BYTES = 64 * 1024;

/** Returns the size of the header. */
function writeHeader(target: Buffer, length: number): number {
  target[0] = WHOLE_BINARY_MESSAGE;
  if (length < LENGTH_IN_16_BITS) return target.writeUInt8(length, 1);
  if (length <= 0xffff) return target.writeUInt16BE(length, target.writeUInt8(LENGTH_IN_16_BITS, 1));
  return target.writeBigUInt64BE(BigInt(length), target.writeUInt8(LENGTH_IN_64_BITS, 1));
}

/**
 * Writes a frame as one message on the connection of a server's open WebSocket. A batch's records are copied before
 * this returns, and the copy is reused only once the connection is done with it.
 */
export function writeFrame(connection: Writable, frame: Frame, onWritten: () => void): void {
  const head = encodeFrameHead(frame);
  const records = frame.kind === "batch" ? frame.records : NO_RECORDS;
  const length = head.length + records.length;
  const isPooled = length >= MIN_POOLED_BYTES && MAX_HEADER_BYTES + length <= buffers.bytes;
  const message = isPooled ? buffers.take() : Buffer.allocUnsafe(MAX_HEADER_BYTES + length);
  const start = writeHeader(message, length);
  message.set(head, start);
  message.set(records, start + head.length);
  connection.write(message.subarray(0, start + length), (error) => {
    // A write that failed may not have let go of its buffer yet.
    if (isPooled && !error && !connection.destroyed) buffers.giveBack(message);
    onWritten();
  });
}
