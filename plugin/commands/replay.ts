import { once } from "node:events";
import { hasCode, messageOf, TraceError } from "../../base/error.ts";
import type { Frame } from "../../stream/frames.ts";
import { type EventTest, Printer } from "../output/printer.ts";
import type { ReplayFlags } from "../request/flags.ts";
import { recordingAt } from "../request/user-files.ts";
import { say } from "../terminal/messages.ts";

/**
 * Compiles `--filter` when a schema frame arrives, since the schema says which fields exist. Unlike an agent's
 * filter, this one may use peer fields, because the recording holds the peers' names.
 */
async function filterFor(source: string, frame: Frame): Promise<EventTest | undefined> {
  if (frame.kind === "summary")
    throw new TraceError("invalid", "--filter: this recording has summaries, and no events to filter");
  if (frame.kind !== "schema") return undefined;
  const { compileFilter } = await import("../../catalogue/filter.ts");
  const filter = compileFilter(source, Object.fromEntries(frame.schema.fields.map(({ name }) => [name, {}])));
  let wasFaultReported = false;
  return (event) => {
    const verdict = filter.keeps(event);
    if (typeof verdict === "boolean") return verdict;
    if (!wasFaultReported) say(`events for which the filter has no answer are left out: ${verdict.message}`);
    wasFaultReported = true;
    return false;
  };
}

export async function replay(path: string, flags: ReplayFlags): Promise<void> {
  const printer = new Printer({
    ...flags,
    whenEmpty: `No events in ${path}${flags.filter ? " match" : ""}.`,
  });
  let isWhole = false;
  try {
    for await (const frame of recordingAt(path)) {
      isWhole = frame.kind === "end";
      if (flags.filter) printer.keeps = (await filterFor(flags.filter, frame)) ?? printer.keeps;
      printer.print(frame);
      if (process.stdout.writableNeedDrain) await once(process.stdout, "drain").catch(() => undefined);
      if (!process.stdout.writable) return;
    }
    printer.finish();
  } catch (error) {
    if (hasCode(error, "invalid")) throw error;
    printer.close();
    throw new TraceError("malformed", `${path} is damaged, and is shown up to there: ${messageOf(error)}`);
  }
  if (!isWhole) say(`${path} was cut short, and is shown up to the cut.`);
}
