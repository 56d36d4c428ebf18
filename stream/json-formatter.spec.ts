import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../test/support/properties.ts";
import { rawRecord, SCHEMA } from "../test/support/raw-records.ts";
import { forEachRecord, frameRecords } from "./batch.ts";
import { safeJson } from "./escapes.ts";
import { RecordReader } from "./record-reader.ts";

it("writes the very lines that the decoded events give", () => {
  const reader = new RecordReader();
  reader.read({ kind: "schema", node: "n", schema: SCHEMA });
  const origins = [
    {},
    { k8s: { node: "n", podName: "pöd\u2028" }, runtime: { containerId: "c" } },
    { host: { node: "n" } },
  ];
  for (const [id, origin] of origins.entries()) reader.read({ kind: "origin", node: "n", id, origin });
  return holds(
    fc.property(fc.array(rawRecord, { maxLength: 30 }), fc.bigInt(0n, 2n * 10n ** 18n), (raw, offsetNs) => {
      const records = frameRecords(raw);
      forEachRecord(records, (slot, length) => records.writeUInt32LE(length % 3, slot + 4));
      const frame = { kind: "batch", node: "n", clockOffsetNs: String(offsetNs), records };
      const lines = reader.read(frame).map((event) => `${safeJson(event)}\n`);
      expect(reader.readAsJson(frame).toString()).toBe(lines.join(""));
    }),
  );
});
