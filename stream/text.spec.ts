import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../test/support/properties.ts";
import { decodeCStrings, decodeText } from "./text.ts";

const decode = (bytes) => decodeText(Buffer.from(bytes), 0, bytes.length);

it("reads valid UTF-8 as it is", () =>
  holds(
    fc.property(fc.string({ unit: "binary" }), (text) => {
      expect(decode(Buffer.from(`${text}\ufffd`))).toBe(`${text}\ufffd`);
    }),
  ));

it("loses no byte of anything else", () =>
  holds(
    fc.property(fc.uint8Array(), (bytes) => {
      const restored = Array.from(decode(bytes), (character) =>
        character.isWellFormed() ? Buffer.from(character) : Buffer.of(character.charCodeAt(0) - 0xdc00),
      );
      expect(Buffer.concat(restored)).toEqual(Buffer.from(bytes));
    }),
  ));

it.each([
  ["", []],
  ["\0", [""]],
  ["a\0\0", ["a", ""]],
  ["a\0cut", ["a", "cut"]],
])("splits %j", (text, strings) =>
  expect(decodeCStrings(Buffer.from(text), 0, text.length)).toEqual(strings),
);
