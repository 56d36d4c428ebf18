import { writeFile } from "node:fs";
import { promisify } from "node:util";
import { Serial } from "../../base/serial.ts";
import { safeJson } from "../../stream/escapes.ts";
import type { LogDestination } from "./log-shipper.ts";

/** Keeps lines whole, and a stalled pipe to one thread of the pool. */
const writes = new Serial();

/** process.stdout would block the agent when its pipe is full. */
export function stdoutDestination(trace: string): LogDestination {
  return {
    prepare(records) {
      const text = records.map((record) => `${safeJson({ ...record, trace })}\n`).join("");
      return () => writes.run(() => promisify(writeFile)(1, text)).then(() => 0);
    },
  };
}
