import { TraceError } from "../base/error.ts";

const SHOWN_AROUND = 50;

/** A fault at an offset in the text being read. `pointingAt` makes it fit to show. */
export class SourceError extends Error {
  readonly at: number;

  constructor(at: number, message: string) {
    super(message);
    this.at = at;
  }
}

/** Runs work on a text, and turns its fault into a message with the column and a caret. */
export function pointingAt<Result>(what: string, text: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof SourceError)) throw error;
    const before = text.slice(0, error.at).split("\n");
    const lead = Array.from(before.at(-1) ?? "");
    const place = `${text.includes("\n") ? `line ${before.length}, ` : ""}column ${lead.length + 1}`;
    const shownLead = (lead.length > SHOWN_AROUND ? ["…", ...lead.slice(-SHOWN_AROUND)] : lead).join("");
    const rest = text.slice(error.at, error.at + SHOWN_AROUND).split("\n")[0] ?? "";
    const line = (shownLead + rest).replace(/\s/g, " ");
    const caret = `${" ".repeat(Array.from(shownLead).length)}^`;
    throw new TraceError("invalid", `${what}, ${place}: ${error.message}\n  ${line}\n  ${caret}`);
  }
}
