import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../test/support/properties.ts";
import { formatReference, parseReference } from "./reference.ts";

const DIGEST = `sha256:${"a".repeat(64)}`;

it.each([
  ["localhost/a", { registry: "localhost", repository: "a", tag: "latest" }],
  ["r.example:5000/a/b-c:v1.2", { registry: "r.example:5000", repository: "a/b-c", tag: "v1.2" }],
  [`[::1]:5000/a:v1@${DIGEST}`, { registry: "[::1]:5000", repository: "a", tag: "v1", digest: DIGEST }],
])("reads %s", (text, reference) => {
  expect(parseReference(text)).toEqual(reference);
});

it.each([
  ["team/gadget", /start it with its registry/],
  ["https://r.example/a", /start it with its registry/],
  ["r.example@evil.example/a", /start it with its registry/],
  ["r.example:99999/a", /start it with its registry/],
  ["r.example/allowed/../other", /lower-case letters/],
  ["r.example/a:v1?x", /the tag/],
  ["r.example/a@sha256:abc", /64 hexadecimal/],
])("refuses %s", (text, reason) => {
  expect(() => parseReference(text)).toThrow(reason);
});

it("gives only references whose URL is what the allow-list saw", async () => {
  const part = fc.constantFrom(
    "r.example",
    "a",
    "b",
    "/",
    "/",
    ":",
    "1",
    ".",
    "..",
    "%2e",
    "@",
    DIGEST,
    "?",
    "#",
    "\\",
    "\n",
  );
  let accepted = 0;
  const check = (parts) => {
    let reference;
    try {
      reference = parseReference(`r.example/${parts.join("")}`);
    } catch (error) {
      if (error.code !== "invalid") throw error;
      return;
    }
    accepted++;
    expect(parseReference(formatReference(reference))).toEqual(reference);
    expect(new URL(`https://${reference.registry}/${reference.repository}`).pathname).toBe(
      `/${reference.repository}`,
    );
  };
  await holds(fc.property(fc.array(part, { maxLength: 6 }), check), 3000);
  expect(accepted).toBeGreaterThan(100);
});
