import { expect, it } from "vitest";
import { parseYamlDocuments } from "./yaml-input.ts";

const TEXT = "# comment\nname: größe\n---\n---\nlist: [1]\n";
const parse = (bytes) => parseYamlDocuments(Buffer.from(bytes), "trace.yaml");

it.each([
  ["plain", TEXT],
  ["with a byte-order mark", `\ufeff${TEXT}`],
  ["with CRLF", TEXT.replaceAll("\n", "\r\n")],
  ["as UTF-16", Buffer.from(`\ufeff${TEXT}`, "utf16le")],
  ["as big-endian UTF-16 with no mark", Buffer.from(TEXT, "utf16le").swap16()],
])("reads YAML saved %s", (_, bytes) => expect(parse(bytes)).toEqual([{ name: "größe" }, { list: [1] }]));

const aliasBomb = Array.from(
  { length: 12 },
  (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n}, `.repeat(9)}]`,
).join("\n");

it.each([
  ["a legacy code page", Buffer.from(TEXT, "latin1"), /trace\.yaml: .*save it as UTF-8/],
  ["a tab", "a:\n\tb: 1\n", /trace\.yaml: .*line 2/],
  ["a repeated key", "a: 1\na: 2\n", /unique.*line 2/],
  ["an alias bomb", `a0: &a0 x\n${aliasBomb}`, /alias count/],
  ["a huge file", "#".repeat(2 ** 20 + 1), /larger than 1 MiB/],
])("names the cause given %s", (_, bytes, message) => expect(() => parse(bytes)).toThrow(message));
