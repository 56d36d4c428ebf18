import { TraceError } from "../../../base/error.ts";
import type { TraceRecord } from "../../../stream/records.ts";
import type { EventSchema, FieldsByMeaning } from "../../../stream/schema.ts";
import { say } from "../../terminal/messages.ts";
import { lostLine, noticeLine } from "./record-text.ts";
import type { TraceFacts } from "./trace-facts.ts";

/** What a gadget gives, as far as a format cares. */
export interface Shape {
  gadget: string;
  fields: FieldsByMeaning;
  hasStacks: boolean;
  isListing?: boolean;
}

/** One output format. */
export interface RecordWriter {
  /** Refuses a gadget that the format does not fit. It comes before that gadget's results. */
  accept?(shape: Shape): void;
  useSchema?(schema: EventSchema, paths: string[] | undefined, inPods: boolean): void;
  /** Shows records ahead of their writing. */
  measure?(records: TraceRecord[]): void;
  write(records: TraceRecord[]): void;
  /** The replay is over, and records now come as they happen. */
  goLive?(): void;
  end?(): void;
}

/** For formats with no place for losses and notices. */
export function sayNoticeOrLoss(record: TraceRecord, { engine }: TraceFacts): void {
  if (record.type === "lost") say(lostLine(record, engine, true));
  else if (record.type === "notice") say(noticeLine(record));
}

export function refuseTerminal(format: string, example: string): void {
  if (process.stdout.isTTY) throw new TraceError("invalid", `-o ${format} is not for a terminal; ${example}`);
}

export function misfit(format: string, needs: string, { gadget }: Shape): TraceError {
  return new TraceError("invalid", `-o ${format} needs ${needs}; ${gadget} has none`);
}
