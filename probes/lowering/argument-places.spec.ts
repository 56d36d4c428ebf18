// The kernel tests run x86-64's conventions. These judge arm64's by the code that clang makes for it.
import { expect, it } from "vitest";
import { succeed } from "../../test/support/programs.ts";
import { C_CONVENTION } from "../conventions.ts";
import { Scanner } from "../syntax/scanner.ts";
import { parseParameters } from "../syntax/type-syntax.ts";
import { TypeTable } from "../types/type-table.ts";
import { ArgumentPlacer } from "./argument-places.ts";

const DECLARATIONS = `struct span { long from, to; }; struct mixed { double weight; int id; };
  struct large { long words[3]; }; struct quad { double a, b, c, d; }; struct tiny { char a, b, c; };`;
const LONGS = (count) => "long, ".repeat(count);

it.each([
  "long, struct span, struct mixed, struct tiny,",
  "long, struct large, struct quad, float,",
  "long, __int128,",
  `${LONGS(7)} struct span,`,
  `${LONGS(9)} char, struct large, __int128,`,
  `${LONGS(8)} struct quad, double, struct quad, float, long double,`,
])("finds an arm64 argument that follows %s", async (before) => {
  const source = `${DECLARATIONS} long f(${before} long last) { return last; }`;
  const compile = ["clang-16", "--target=aarch64-linux-gnu", "-std=c2x", "-O2", "-S", "-o", "-", "-xc", "-"];
  const { stdout } = await succeed(compile, { input: source });
  const [, register, offset = "0"] = /(?:mov|ldr)\s+x0, (?:(x\d)|\[sp(?:, #(\d+))?\])/.exec(stdout);

  const [types, placer] = [new TypeTable("arm64", DECLARATIONS), new ArgumentPlacer("arm64", C_CONVENTION)];
  const places = parseParameters(new Scanner(`(${before} long last)`)).map(({ type }) =>
    placer.place(types.resolve(type, "user", 0)),
  );
  expect(places.at(-1)).toMatchObject(register ? { pieces: [{ register }] } : { offset: Number(offset) });
});
