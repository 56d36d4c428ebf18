import * as fc from "fast-check";
import { expect, it } from "vitest";
import { compileFilter } from "../../catalogue/filter.ts";
import { eventDecoder } from "../../stream/event-decoder.ts";
import { holds } from "../../test/support/properties.ts";
import { NUMBERS, rawRecord, SCHEMA, TEXTS } from "../../test/support/raw-records.ts";
import { clausesOf, MAX_TESTS } from "./filter-clauses.ts";

const FIELDS = Object.fromEntries(SCHEMA.fields.map(({ name }) => [name, {}]));
const decode = eventDecoder(SCHEMA);

/** Both verdicts on each record: the filter's own, and that of the tests as filter.h reads them. */
function verdicts(source, records) {
  const filter = compileFilter(source, FIELDS);
  const clauses = clausesOf(filter.condition, SCHEMA);
  expect(clauses.flat().length).toBeLessThanOrEqual(MAX_TESTS);
  return records.map((record) => {
    // What follows a record in the kernel is left over from an earlier one.
    const memory = Buffer.concat([record, Buffer.alloc(64, "/passwd")]);
    const holdsFor = ({ offset, string, mask, low, span }) =>
      ((memory.readBigUInt64LE(offset + (string && memory.readUInt32LE(string))) - low) & mask) <= span;
    return {
      agent: filter.keeps(
        decode({ bytes: record, start: 0, length: record.length, origin: {}, clockOffsetNs: 0n }),
      ),
      kernel: clauses.every((clause) => clause.some(holdsFor)),
    };
  });
}

const numbers = fc.constantFrom(...NUMBERS.map(String), "null");
const texts = fc.constantFrom(...TEXTS.map((text) => JSON.stringify(text)), "null");
const names = fc.constantFrom('"ENOENT"', '"EACCES"', '"pause"', '"twice"', "1", "true", "false", "null");
const comparisons = (paths, literals) =>
  fc
    .tuple(
      fc.constantFrom(...paths.split(" ")),
      fc.constantFrom("==", "!=", "<", "<=", ">", ">="),
      literals,
      literals,
    )
    .chain(([path, operator, first, second]) =>
      fc.constantFrom(
        `${path} ${operator} ${first}`,
        `${first} ${operator} ${path}`,
        `${path} in [${first}, ${second}]`,
        `${path}.startsWith(${first})`,
      ),
    );
const { expression } = fc.letrec((tie) => ({
  expression: fc.oneof(
    { maxDepth: 2 },
    fc.oneof(
      comparisons(
        "data.wide data.unsigned data.fd data.count data.short data.byte data.error proc.pid proc.uid",
        numbers,
      ),
      comparisons("data.path data.name proc.comm", texts),
      comparisons("data.error data.kind data.flag data.address has(data.fd)", names),
    ),
    tie("expression").map((inner) => `!(${inner})`),
    fc
      .tuple(tie("expression"), fc.constantFrom("&&", "||"), tie("expression"))
      .map((parts) => `(${parts.join(" ")})`),
  ),
}));
const RECORDS = await fc.sample(rawRecord, { seed: 1, numRuns: 80 });

it("never drops an event that the filter keeps", () =>
  holds(
    fc.property(expression, (source) => {
      expect(verdicts(source, RECORDS).filter(({ agent, kernel }) => agent === true && !kernel)).toEqual([]);
    }),
    500,
  ));

it.each([
  "data.fd > 2",
  "1 >= data.short",
  "data.fd == null",
  'data.path.startsWith("/etc/pass")',
  '!data.path.startsWith("/etc") && proc.uid != 0',
  'proc.comm == "/etc" || data.error == "ENOENT"',
  "data.error != null && data.flag == true",
  'data.kind == "pause"',
  "proc.pid in [1, 3]",
])("drops just what %s does, and keeps what it has no answer for", (source) => {
  const all = verdicts(source, RECORDS);
  expect(all.map(({ kernel }) => kernel)).toEqual(all.map(({ agent }) => agent !== false));
  expect(new Set(all.map(({ kernel }) => kernel)).size).toBe(2);
});
