// The agent's side of bpf/tracegadget/iterators.h.
import { closeSync, read } from "node:fs";
import { promisify } from "node:util";
import { isSystemError, TraceError } from "../../base/error.ts";
import { frameRecords, tasklessHeader, textRecord } from "../../stream/batch.ts";
import { HEADER } from "../../stream/schema.ts";
import type { BpfObject } from "../linux/bpf/object.ts";

const MAX_TEXT_BYTES = 8 * 1024 * 1024;
const MAX_LINE_BYTES = 4096;
const LINES_PER_BATCH = 256;
/**
 * `tg_lines_of` writes this byte and then a `struct tg_header`, to start a task's lines. Text never contains
 * the byte.
 */
const MARK = 0;
const NEWLINE = 10;

/** Runs an iterator to its end, and gives what it printed. */
export async function runIterator(object: BpfObject, program: string): Promise<Buffer> {
  const fd = await object.openIterator(program);
  const chunks: Buffer[] = [];
  const buffer = Buffer.alloc(64 * 1024);
  try {
    for (let size = 0; size <= MAX_TEXT_BYTES; ) {
      const answer = await promisify(read)(fd, buffer, 0, buffer.length, null).catch((error: unknown) => {
        // The kernel answers EAGAIN after a million objects without output.
        if (!isSystemError(error, "EAGAIN", "EINTR")) throw error;
      });
      if (!answer) continue;
      if (answer.bytesRead === 0) return Buffer.concat(chunks);
      chunks.push(Buffer.copyBytesFrom(buffer, 0, answer.bytesRead));
      size += answer.bytesRead;
    }
    throw new TraceError(
      "failed",
      `${object.name}: ${program} printed more than 8 MiB; narrow the selection`,
    );
  } finally {
    closeSync(fd);
  }
}

/**
 * Turns an iterator's output into batches with a `struct tg_line` for each line. Lines before the first mark
 * belong to the node.
 */
export function* lineRecords(text: Buffer, nodeCgroupId: number): Generator<Buffer> {
  let header = tasklessHeader(nodeCgroupId);
  const records: Buffer[] = [];
  for (let at = 0; at < text.length; ) {
    if (text[at] === MARK) {
      header = text.subarray(at + 1, at + 1 + HEADER.size);
      at += 1 + HEADER.size;
      continue;
    }
    const rest = text.subarray(at, at + MAX_LINE_BYTES);
    const end = rest.findIndex((byte) => byte === NEWLINE || byte === MARK);
    const line = end < 0 ? rest : rest.subarray(0, end);
    records.push(textRecord(header, line));
    at += line.length + Number(text[at + line.length] === NEWLINE);
    if (records.length === LINES_PER_BATCH) yield frameRecords(records.splice(0));
  }
  yield frameRecords(records);
}
