import type { Series } from "../../stream/summaries.ts";
import type { OutputFormat } from "../cli/output-formats.ts";
import { CsvWriter } from "./csv.ts";
import { DocumentWriter } from "./document-writer.ts";
import { GcView } from "./gc/gc-view.ts";
import { HtmlWriter } from "./html/html-writer.ts";
import { PcapngWriter } from "./pcapng.ts";
import { ProfileWriter } from "./profile/profile-writer.ts";
import type { RecordWriter } from "./record-writer.ts";
import { TextWriter } from "./text-writer.ts";

/** `tables` is kept up to date with how to show each label's rows. */
export function writerFor(
  format: OutputFormat,
  verbose: boolean,
  tables: ReadonlyMap<string, Series["table"]>,
): RecordWriter {
  switch (format) {
    case "table":
    case "wide":
      return new TextWriter({ wide: format === "wide", verbose }, tables);
    case "json":
    case "yaml":
      return new DocumentWriter(format);
    case "csv":
      return new CsvWriter(tables);
    case "gc":
      return new GcView();
    case "html":
      return new HtmlWriter(tables);
    case "folded":
    case "pprof":
      return new ProfileWriter(format, tables);
    case "pcapng":
      return new PcapngWriter();
  }
}
