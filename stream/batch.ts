// A batch is raw records back to back. Each has a prefix of its length and its origin's number,
// both 32-bit little-endian, and is padded to a multiple of eight bytes.
import { TraceError } from "../base/error.ts";
import { HEADER, NO_TASK } from "./schema.ts";

export const PREFIX_BYTES = 8;
export const ORIGIN_OFFSET = 4;

/** A DataView is several times quicker to read than a Buffer. */
export function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Visits each record: `slot` is where its prefix starts, `next` where the following one does. */
export function forEachRecord(
  batch: Buffer,
  visit: (slot: number, length: number, next: number) => void,
): void {
  const view = viewOf(batch);
  for (let slot = 0; slot < batch.length; ) {
    const length = slot + PREFIX_BYTES <= batch.length ? view.getUint32(slot, true) : batch.length;
    const next = slot + PREFIX_BYTES + Math.ceil(length / 8) * 8;
    if (next > batch.length) throw new TraceError("malformed", "a record runs past the end of its batch");
    visit(slot, length, next);
    slot = next;
  }
}

/** Reads a 64-bit value that is known to stay below 2^53, such as a cgroup id. */
export function idAt(view: DataView, offset: number): number {
  return view.getUint32(offset, true) + view.getUint32(offset + 4, true) * 2 ** 32;
}

export function readId(bytes: Buffer, offset: number): number {
  return idAt(viewOf(bytes), offset);
}

export function frameRecords(records: Buffer[]): Buffer {
  return Buffer.concat(
    records.map((record) => {
      const prefix = Buffer.from(Uint32Array.of(record.length, 0).buffer);
      return Buffer.concat([prefix, record], PREFIX_BYTES + Math.ceil(record.length / 8) * 8);
    }),
  );
}

/** A header followed by one `tg_string`. */
export function textRecord(header: Buffer, text: Buffer): Buffer {
  return Buffer.concat([header, Buffer.from(Uint32Array.of(header.length + 8, text.length).buffer), text]);
}

/** Builds the header of an event that happens now and belongs to no process. */
export function tasklessHeader(cgroupId = 0): Buffer {
  const header = Buffer.alloc(HEADER.size);
  header.writeBigUInt64LE(process.hrtime.bigint(), HEADER.monotonicNs);
  header.writeBigUInt64LE(BigInt(cgroupId), HEADER.cgroupId);
  header.writeUInt32LE(NO_TASK, HEADER.uid);
  return header;
}
