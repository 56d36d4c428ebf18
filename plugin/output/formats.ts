import type { Series } from "../../stream/summaries.ts";
import type { OutputFormat } from "../request/output-formats.ts";
import type { RecordWriter } from "./common/record-writer.ts";
import { CsvWriter } from "./data/csv.ts";
import { DocumentWriter } from "./data/document-writer.ts";
import { PcapngWriter } from "./data/pcapng.ts";
import { GcView } from "./gc/gc-view.ts";
import { HtmlWriter } from "./html/html-writer.ts";
import { ProfileWriter } from "./profile/profile-writer.ts";
import { TextWriter } from "./text/text-writer.ts";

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
