import * as fc from "fast-check";
import { expect, it } from "vitest";
import { matchesLabels } from "../../crds/label-selector.ts";
import { holds } from "../../test/support/properties.ts";
import { parseSelector } from "./selector-syntax.ts";

const key = fc.constantFrom("app", "tier", "example.com/team", "constructor");
const value = fc.constantFrom("a", "b-1", "c.d");

/** Generates the text of one term, with a function that says whether a set of labels should match it. */
const term = fc.tuple(key, value, value).chain(([k, v, w]) => {
  const label = (labels) => new Map(Object.entries(labels)).get(k);
  return fc.constantFrom(
    [`${k}=${v}`, (labels) => label(labels) === v],
    [`${k} == ${v}`, (labels) => label(labels) === v],
    [`${k}!=${v}`, (labels) => label(labels) !== v],
    [`${k} in (${v}, ${w})`, (labels) => [v, w].includes(label(labels))],
    [`${k} notin (${v},${w})`, (labels) => ![v, w].includes(label(labels))],
    [k, (labels) => label(labels) !== undefined],
    [`!${k}`, (labels) => label(labels) === undefined],
  );
});

it("selects what its terms say", () =>
  holds(
    fc.property(
      fc.array(term, { minLength: 1, maxLength: 3 }),
      fc.dictionary(key, value),
      (terms, labels) => {
        const selector = parseSelector(terms.map(([text]) => text).join(", "));
        expect(matchesLabels(selector, labels)).toBe(terms.every(([, meaning]) => meaning(labels)));
      },
    ),
    2000,
  ));

it.each(["", "a=b,", "app:api", "a in b", "a=b c", "a in (b c)"])("refuses %j", (text) =>
  expect(() => parseSelector(text)).toThrow(/--selector: cannot read/),
);
