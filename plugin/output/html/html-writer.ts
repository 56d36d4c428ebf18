import type { Reason } from "../../../base/reasons.ts";
import { printable } from "../../../stream/escapes.ts";
import type { TraceRecord } from "../../../stream/records.ts";
import { lostLine, noticeLine } from "../common/record-text.ts";
import {
  misfit,
  type RecordWriter,
  refuseTerminal,
  type Shape,
  sayNoticeOrLoss,
} from "../common/record-writer.ts";
import type { TraceFacts } from "../common/trace-facts.ts";
import { GcHistory, hasCollections } from "../gc/gc-history.ts";
import { StackProfile } from "../profile/stack-profile.ts";
import { flamePage } from "./flame-page.ts";
import { gcPage } from "./gc-page.ts";
import { html } from "./markup.ts";

const MAX_NOTES = 100;
const ROUTINE_NOTICES: Reason[] = ["Pending", "Ready", "Attached", "Waiting"];

/** `-o html` writes one page when the trace ends: a flame graph for stacks, or charts for garbage collections. */
export class HtmlWriter implements RecordWriter {
  readonly #facts: TraceFacts;
  readonly #history: GcHistory;
  readonly #profile: StackProfile;
  /** Losses and unusual notices also go on the page, because whoever is sent the page never sees our stderr. */
  readonly #notes = new Set<string>();
  #hasStacks = false;

  constructor(facts: TraceFacts) {
    refuseTerminal("html", "add > report.html");
    this.#facts = facts;
    this.#history = new GcHistory(facts);
    this.#profile = new StackProfile(facts.tables);
  }

  accept(shape: Shape): void {
    if (!shape.hasStacks && !hasCollections(shape))
      throw misfit("html", "collections or stacks, as from trace-gc or profile-cpu", shape);
    this.#hasStacks = shape.hasStacks;
  }

  goLive(): void {
    this.#history.goLive();
  }

  write(records: TraceRecord[]): void {
    for (const record of records) {
      this.#history.add(record);
      this.#profile.add(record);
      sayNoticeOrLoss(record, this.#facts);
      if (this.#notes.size >= MAX_NOTES) continue;
      if (record.type === "lost") this.#notes.add(lostLine(record, this.#facts));
      if (record.type === "notice" && !ROUTINE_NOTICES.includes(record.data.reason))
        this.#notes.add(noticeLine(record));
    }
  }

  end(): void {
    const items = Array.from(this.#notes, (note) => html`<li>${printable(note)}</li>`);
    const notes = html`${items.length > 0 && html`<h2>What may be missing</h2><ul>${items}</ul>`}`;
    process.stdout.write(this.#hasStacks ? flamePage(this.#profile, notes) : gcPage(this.#history, notes));
  }
}
