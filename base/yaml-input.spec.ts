import * as fc from "fast-check";
import { expect, it } from "vitest";
import { parse as parseWithLibrary, stringify } from "yaml";
import { succeed } from "../test/support/programs.ts";
import { corruptionsOf, holds, outcomeOf } from "../test/support/properties.ts";
import { parseGadgetYaml, parseLenientYaml, parseYamlDocuments } from "./yaml-input.ts";

const TEXT = "# comment\nname: größe\n---\n---\nlist: [1]\n";
const parse = (bytes) => parseYamlDocuments(Buffer.from(bytes), "trace.yaml");

it.each([
  ["plain", TEXT],
  ["with a byte-order mark", `\ufeff${TEXT}`],
  ["with CRLF", TEXT.replaceAll("\n", "\r\n")],
  ["as UTF-16", Buffer.from(`\ufeff${TEXT}`, "utf16le")],
  ["as big-endian UTF-16 with no mark", Buffer.from(TEXT, "utf16le").swap16()],
])("reads YAML saved %s", (_, bytes) => expect(parse(bytes)).toEqual([{ name: "größe" }, { list: [1] }]));

const lines = (count, line) => Array.from({ length: count }, (_, n) => `${line(n)}\n`).join("");
const nested = (depth, inside = "") => `${"[".repeat(depth)}${inside}${"]".repeat(depth)}`;
const aliasBomb = Array.from(
  { length: 12 },
  (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n}, `.repeat(9)}]`,
).join("\n");

it.each([
  ["a legacy code page", Buffer.from(TEXT, "latin1"), /trace\.yaml: .*save it as UTF-8/],
  ["a tab", "a:\n\tb: 1\n", /trace\.yaml: .*line 2/],
  ["a repeated key", "a: 1\na: 2\n", /unique.*line 2/],
  ["an alias bomb", `a0: &a0 x\n${aliasBomb}`, /aliases expand to more than 4 MiB/],
  ["many aliases of a long text", `- &a ${"x".repeat(1e5)}\n${"- *a\n".repeat(50)}`, /aliases expand/],
  [
    "an alias inside its own value",
    "spec: &s {params: *s}",
    /"s" refers to a value that contains it at line 1, column 19/,
  ],
  ["a map merged into itself", "a: &a {<<: *a}", /contains it/],
  ["an alias of another document", "a: &a 1\n---\nb: *a", /no anchor before it at line 3/],
  ["a merged number", "<<: 1", /takes a map/],
  ["a template that was not filled in", "name: {{ name }}", /a key is a list or a map/],
  ["infinity", "a: .inf", /JSON cannot hold/],
  ["a wrong tag", "a: !!int x", /"x" is no !!int/],
  ["too many keys", lines(10_001, (n) => `k${n}: v`), /more than 10,000 keys in one map at line 10001/],
  ["too many keys in braces", `{${lines(10_001, (n) => `k${n}: v,`)}}`, /more than 10,000 keys/],
  ["deep brackets", nested(400_000), /more than 100 levels deep/],
  ["deep lists", "- ".repeat(400_000), /more than 100 levels deep/],
  ["depth made of aliases", `a: &a ${nested(60)}\nb: ${nested(60, "*a")}`, /more than 100 levels deep/],
  ["too many values", `[${"a,".repeat(70_000)}]`, /more than 200,000 tokens/],
  ["too many documents", "---\n".repeat(20_000), /more than 10,000 documents/],
  ["endless comments", "#\n".repeat(20_000), /more than 20,000 comments/],
  ["a huge file", "#".repeat(2 ** 20 + 1), /larger than 1 MiB/],
])("names the cause given %s", (_, bytes, message) => expect(() => parse(bytes)).toThrow(message));

it("reads what is just within the limits", () => {
  expect(Object.keys(parse(`${lines(10_000, (n) => `k${n}: v`)}# end\n`)[0])).toHaveLength(10_000);
  expect(JSON.stringify(parse(nested(100, "1"))[0])).toBe(nested(100, "1"));
  expect(parse(`- &a x\n${"- *a\n".repeat(1000)}`)[0]).toHaveLength(1001);
});

it("stops at the first of half a million faults, in a small heap", async () => {
  const script = `import { parseYamlDocuments } from "${import.meta.dirname}/yaml-input.ts";
    try { parseYamlDocuments(Buffer.from('a: ["' + "\\\\q".repeat(5e5) + '"]'), "f"); } catch (e) { console.log(e.message); }`;
  const { stdout } = await succeed([process.execPath, "--max-old-space-size=64", "-e", script]);
  expect(stdout).toBe("f: Invalid escape sequence \\q at line 1, column 6\n");
});

// test/cluster/yaml.spec.ts compares many more values with kubectl itself.
it("reads values and merges as kubectl does", () => {
  const text = `[yes, Off, n, "yes", yEs, 0755, 089, 0x1F, 0b11, 1_000, 1e3, 1:30, 2026-01-02, ~, !!str on,
    {on: 1}, {a: 1, <<: [{a: 2, b: 2}, {b: 3, c: 3}], c: 4}]`;
  expect(JSON.stringify(parse(text)[0])).toBe(
    '[true,false,false,"yes","yEs",493,89,31,3,1000,1000,"1:30","2026-01-02",null,"on",{"true":1},{"a":2,"b":2,"c":4}]',
  );
});

it("makes an ordinary key of __proto__", () => {
  expect(Object.keys(parse("__proto__: {a: 1}\n<<: {__proto__: {b: 1}}")[0])).toEqual(["__proto__"]);
});

it("reads a gadget's manifest as YAML 1.2, as the library does", () => {
  const read = (text) => parseGadgetYaml(Buffer.from(text), "gadget.yaml");
  expect(read("on: [y, n, no, 010, 1_0]\na: 1\n<<: [{a: 2, b: 2}, {b: 3}]")).toEqual({
    on: ["y", "n", "no", 10, "1_0"],
    a: 1,
    b: 2,
  });
  return holds(
    fc.property(fc.array(fc.jsonValue()), (value) => {
      const text = stringify([value, value]);
      expect(JSON.stringify(read(text))).toBe(JSON.stringify(parseWithLibrary(text, { merge: true })));
    }),
    60,
  );
});

it("reads another tool's file although it is large, repeats a key or goes on after its first document", () => {
  const read = (text) => parseLenientYaml(Buffer.from(text), "config");
  const large = "A".repeat(2 ** 21);
  expect(read(`a: 1\na: yes\nb: ${large}\n---\n]`)).toEqual({ a: true, b: large });
  expect(read("# nothing\n")).toBeUndefined();
  expect(() => read(nested(400_000))).toThrow(/config: .*100 levels deep/);
  expect(() => read("token: secret: x")).toThrow(/^(?!.*secret).*line 1/s);
});

it("reads or refuses any damaged file", () =>
  holds(
    fc.asyncProperty(
      corruptionsOf(Buffer.from("a: &a [1, {b: 'c'}]\n<<: {d: *a}\ne: |\n  f\n")),
      async (bytes) => {
        expect(await outcomeOf(() => JSON.stringify(parse(bytes)))).toMatch(/^(read|invalid)$/);
      },
    ),
  ));
