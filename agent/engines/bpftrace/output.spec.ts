import * as fc from "fast-check";
import { expect, it } from "vitest";
import { UNKNOWN_USE } from "../../../probes/bpftrace/map-uses.ts";
import { outlineOf } from "../../../probes/bpftrace/outline.ts";
import { holds } from "../../../test/support/properties.ts";
import { Diagnostics } from "./diagnostics.ts";
import { JsonReader } from "./messages.ts";
import { TextReader } from "./text-output.ts";

const COUNTS = { ...UNKNOWN_USE, aggregate: "count", mergeable: true };
const BAR = `[1]${"5".padStart(21)} |${"@".repeat(52)}|`;

it("reads back any keys from text, however it is cut into chunks", async () => {
  const hostile = fc.constantFrom("]: 5\n", "]:\n", `${BAR}\n`, "\n", "@m[", ", ", " ", "a");
  const keys = fc.array(fc.string({ unit: hostile }), { minLength: 1 });
  const check = (given, size) => {
    const reader = new TextReader(() => COUNTS);
    const text = given.map((key, count) => `@${reader.framing.mapPrefix}m[${key}]: ${count}\n`).join("");
    const messages = text.match(new RegExp(`[^]{1,${size}}`, "g")).flatMap((chunk) => reader.read(chunk));
    expect([...messages, ...reader.finish()]).toEqual([
      { kind: "map", name: "@m", entries: given.map((key, count) => [key, count]) },
    ]);
  };
  await holds(fc.property(keys, fc.integer({ min: 1, max: 60 }), check), 200);
});

it("keeps a map's last entry apart from what another CPU prints next", () => {
  const reader = new TextReader(() => COUNTS);
  const { open, close, mapPrefix } = reader.framing;
  expect(reader.read(`@${mapPrefix}[a]: 1\nother\n${open}${close}`)).toEqual([
    { kind: "map", name: "@", entries: [["a", 1]] },
    { kind: "text", type: "other", bytes: "other\n" },
  ]);
});

it("shows a message of an unknown kind, in JSON or in the log", () => {
  const diagnostics = new Diagnostics({ outline: outlineOf("BEGIN {}") });
  const unknown = '{"type": "novel", "data": {"a": 1}}';
  for (const { diagnostic } of new JsonReader().read(`${unknown}\n`)) diagnostics.add(diagnostic);
  for (const line of ["stdin:1:1-6: WARNING: odd", "BEGIN {}", "~~~~~", "HINT: look", "something new"])
    diagnostics.readLine(line);
  expect(diagnostics.takeWarnings()).toEqual([
    `bpftrace: ${unknown}`,
    "bpftrace: odd (look)",
    "bpftrace: something new",
  ]);
});
