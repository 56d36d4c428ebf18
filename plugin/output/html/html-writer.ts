import type { TraceRecord } from "../../../stream/records.ts";
import { PageNotes } from "../common/page-notes.ts";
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
import { notesList } from "./page.ts";

/** `-o html` writes one page when the trace ends: a flame graph for stacks, or charts for garbage collections. */
export class HtmlWriter implements RecordWriter {
  readonly #facts: TraceFacts;
  readonly #history: GcHistory;
  readonly #profile: StackProfile;
  readonly #notes: PageNotes;
  #hasStacks = false;

  constructor(facts: TraceFacts) {
    refuseTerminal("html", "add > report.html");
    this.#facts = facts;
    this.#notes = new PageNotes(facts);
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
      this.#notes.add(record);
    }
  }

  end(): void {
    const notes = notesList([...this.#notes.lines(), ...this.#profile.warnings]);
    process.stdout.write(this.#hasStacks ? flamePage(this.#profile, notes) : gcPage(this.#history, notes));
  }
}
