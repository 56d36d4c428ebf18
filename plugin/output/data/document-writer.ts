import { safeJson } from "../../../stream/escapes.ts";
import type { TraceRecord } from "../../../stream/records.ts";
import type { EventSchema } from "../../../stream/schema.ts";
import { safeYaml } from "../common/documents.ts";
import { pickPaths } from "../common/field-paths.ts";
import type { RecordWriter } from "../common/record-writer.ts";

/** Writes `-o json`, with one record a line, and `-o yaml`, with one record a document. */
export class DocumentWriter implements RecordWriter {
  readonly #encode: (value: object) => string;
  #paths: string[] | undefined;

  constructor(format: "json" | "yaml") {
    this.#encode =
      format === "json" ? (value) => `${safeJson(value)}\n` : (value) => `---\n${safeYaml(value)}`;
  }

  useSchema(_schema: EventSchema, paths: string[] | undefined): void {
    this.#paths = paths;
  }

  write(records: TraceRecord[]): void {
    const paths = this.#paths;
    const documents = records.map((record) =>
      paths && record.type === "event" ? pickPaths(record, paths) : record,
    );
    process.stdout.write(documents.map(this.#encode).join(""));
  }
}
