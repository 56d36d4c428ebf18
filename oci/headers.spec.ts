import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../test/support/properties.ts";
import { nextLink, parseChallenges } from "./headers.ts";

it.each([
  ['</v2/g/referrers/d?n=1,2>; rel="next"', "/v2/g/referrers/d?n=1,2"],
  ["<?page=1>; rel=prev, <?page=3>;rel=NEXT", "?page=3"],
  ['<a>; title="rel=next"; rel="first", <b>; rel="last next"', "b"],
  ['<a>; rel="nextish"', undefined],
  ["", undefined],
])("finds the next page in %s", (header, next) => expect(nextLink(header)).toBe(next));

it("reads back any quoted value of a challenge", () =>
  holds(
    fc.property(fc.string(), fc.string(), (realm, scope) => {
      const header = `Basic realm=${JSON.stringify(scope)}, Bearer realm=${JSON.stringify(realm)},scope=${JSON.stringify(scope)}`;
      expect(Object.fromEntries(parseChallenges(header).get("bearer"))).toEqual({ realm, scope });
    }),
  ));
