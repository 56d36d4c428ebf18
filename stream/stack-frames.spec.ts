import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../test/support/properties.ts";
import { formatFrame, parseFrame } from "./stack-frames.ts";

const PIECES = [
  " ",
  "/",
  ":",
  "\n",
  "a",
  "7",
  ":12",
  ".py",
  ".go",
  "node:",
  "python:",
  "native:",
  "jit",
  "é",
];
const textOf = (pieces) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 8 });
const anyText = textOf([...PIECES, "[", "]", " [", " [/"]);
const framesIn = (file) =>
  fc.oneof(
    fc.record({ name: anyText, file, language: fc.constantFrom("native", "kernel") }),
    fc.record({
      name: anyText,
      file,
      line: fc.option(fc.integer({ min: 1, max: 2 ** 32 }), { nil: undefined }),
      language: fc.constantFrom("python", "java", "javascript", "go"),
    }),
  );

it("reads back every frame that it writes", () => {
  const frames = framesIn(textOf([...PIECES, "[id]", " [/a]", "[[]]"]));
  return holds(
    fc.property(frames, (frame) => {
      expect(parseFrame(formatFrame(frame))).toEqual(frame);
    }),
    3000,
  );
});

it("changes only a file's brackets when they do not pair up", () =>
  holds(
    fc.property(framesIn(anyText), (frame) => {
      const read = parseFrame(formatFrame(frame));
      expect({ ...read, file: decodeURIComponent(read.file) }).toEqual(frame);
    }),
    3000,
  ));

it.each([
  ["price [/app/main.py:12]", "price", "/app/main.py", 12, "python"],
  ["run [python:/usr/bin/gunicorn:8]", "run", "/usr/bin/gunicorn", 8, "python"],
  ["get [as x] [pages/[id].js:3]", "get [as x]", "pages/[id].js", 3, "javascript"],
  ["emit [node:events:509]", "emit", "node:events", 509, "javascript"],
  [
    "f(int (&) [3]) [clone .cold] [/a [b]/app]",
    "f(int (&) [3]) [clone .cold]",
    "/a [b]/app",
    undefined,
    "native",
  ],
  ["LazyCompile:*f /a.js:1 [jit]", "LazyCompile:*f /a.js:1", "jit", undefined, "native"],
  ["ext4_read [ext4]", "ext4_read", "ext4", undefined, "kernel"],
])("writes and reads %s", (text, name, file, line, language) => {
  expect(parseFrame(text)).toEqual({ name, file, line, language });
  expect(formatFrame({ name, file, line, language })).toBe(text);
});

it("reads text that it would not write, however long", () => {
  expect(parseFrame("main [/odd]/app]")).toEqual({ name: "main", file: "/odd]/app", language: "native" });
  for (const text of ["[other stacks]", "", " [/".repeat(1e6), "]".repeat(1e6)])
    expect(parseFrame(text)).toEqual({ name: text, file: "", language: "native" });
});
