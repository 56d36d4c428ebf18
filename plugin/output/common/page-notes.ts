import type { Reason } from "../../../base/reasons.ts";
import { printable } from "../../../stream/escapes.ts";
import type { TraceRecord } from "../../../stream/records.ts";
import { lostLine, noticeLine } from "./record-text.ts";
import type { TraceFacts } from "./trace-facts.ts";

const MAX_NOTES = 100;
const ROUTINE_NOTICES: Reason[] = ["Pending", "Ready", "Attached", "Waiting"];

/** Keeps a trace's losses and unusual notices for a report, because whoever is sent it never sees our stderr. */
export class PageNotes {
  readonly #facts: TraceFacts;
  readonly #lines = new Set<string>();

  constructor(facts: TraceFacts) {
    this.#facts = facts;
  }

  add(record: TraceRecord): void {
    if (this.#lines.size >= MAX_NOTES) return;
    if (record.type === "lost") this.#lines.add(lostLine(record, this.#facts));
    if (record.type === "notice" && !ROUTINE_NOTICES.includes(record.data.reason))
      this.#lines.add(noticeLine(record));
  }

  lines(): string[] {
    return Array.from(this.#lines, printable);
  }
}
