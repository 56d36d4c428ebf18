// YAML as we read and print it, judged by the real kubectl. None of this reaches the cluster.
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { parseYamlDocuments } from "../../base/yaml-input.ts";
import { safeYaml } from "../../plugin/output/common/documents.ts";
import { kubectl } from "../support/cluster.ts";

const HEAD = "apiVersion: example.com/v1\nkind: Sample\nmetadata: {name: sample}\n";
const sample = (arbitrary) => fc.sample(arbitrary, { seed: 20261225, numRuns: 4000 });
const joined = (pieces) =>
  fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 5 }).map((it) => it.join(""));

const SCALARS = [
  ..."y Y yes Yes YES yEs on On ON oN n N no NO off Off OFF true True tRue FALSE ~ null Null nULL =".split(
    " ",
  ),
  ..."2026-01-02 2026-01-02T03:04:05Z 1:30 1e999 0x7fffffffffffffff 0xffffffffffffffff 0x10000000000000000".split(
    " ",
  ),
  ..."-0x8000000000000000 -0x8000000000000001 +0x8000000000000000 99999999999999999999 077777777777777777777777".split(
    " ",
  ),
  ...(await sample(joined([..."0001789_.+-eExXoObBf", "0x", "0o", "0b"]))).filter((text) => text !== "-"),
];

async function specInKubectl(body) {
  const output = await kubectl(
    ["patch", "--local", "-f", "-", "--type=merge", "-p", "{}", "-o", "json"],
    HEAD + body,
  );
  return JSON.parse(output).spec;
}

/** JSON has no negative zero. */
const asJson = (value) => JSON.parse(JSON.stringify(value));

it("reads scalars, tags, keys and merges as kubectl does", async () => {
  const others = [
    "!!str yes",
    '!!bool "on"',
    '!!int "010"',
    "!!float 1",
    "!!binary aGk=",
    "!!timestamp 2026-01-02",
    "!own 5",
    "!!set {a, b}",
    "{on: 1, n: 2, 010: 3, 1.5: 4, 2026-01-02: 5}",
    "&base {a: 1, b: 1}",
    "{a: 0, <<: *base, b: 2}",
    "{<<: [{a: 3}, *base], <<: {c: 4}}",
    '{"<<": *base, x: <<}',
  ];
  const written = [...SCALARS, ...others];
  const body = `spec:\n${written.map((text) => `- ${text}\n`).join("")}`;
  const labelled = (values) => asJson(values).map((value, n) => [written[n], value]);
  expect(labelled(parseYamlDocuments(Buffer.from(body), "sample")[0].spec)).toEqual(
    labelled(await specInKubectl(body)),
  );
});

it("prints text that kubectl reads back unchanged, as a value and as a key", async () => {
  const signs = [..." \t\n\r-?:,[]{}#&*!|>'\"%@`\\a<=.\u0085\u2028\ufeffé😀", "---", "...", "<<"];
  const spec = [...SCALARS, "", ".inf", ".NaN", "k".repeat(2000), ...(await sample(joined(signs)))].map(
    (text) => ({
      [text]: text,
    }),
  );
  expect(await specInKubectl(safeYaml({ spec }))).toEqual(spec);
});
