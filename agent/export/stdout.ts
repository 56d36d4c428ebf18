import { writeFile } from "node:fs";
import { promisify } from "node:util";
import { Serial } from "../../base/serial.ts";
import { safeJson } from "../../stream/escapes.ts";
import type { LogDestination } from "./log-shipper.ts";

/**
 * All traces write in turn, so lines never interleave and a stalled pipe blocks only one of libuv's threads.
 */
const writes = new Serial();

/**
 * Writes records to standard output as JSON lines. It avoids `process.stdout`, which would block the whole
 * agent when the pipe is full.
 */
export function stdoutDestination(
  trace: string,
  spend: <Result>(work: () => Result) => Result,
): LogDestination {
  return {
    prepare(records) {
      const text = spend(() => records.map((record) => `${safeJson({ ...record, trace })}\n`).join(""));
      return () => writes.run(() => promisify(writeFile)(1, text));
    },
  };
}
