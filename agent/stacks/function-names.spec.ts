import { execFileSync } from "node:child_process";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { corruptionsOf, holds } from "../../test/support/properties.ts";
import { FunctionNamer } from "./function-names.ts";

const nameOf = (symbol) => new FunctionNamer().nameOf(symbol);
const output = (argv, input) =>
  execFileSync(argv[0], argv.slice(1), { input, encoding: "utf8", maxBuffer: 2 ** 28 }).trim();

const NAMES = [
  ["_ZNK4shop4Cart5totalEv", "shop::Cart::total"],
  ["_ZNK4shop4Cart5totalIiEET_PKvS2_", "shop::Cart::total<int>"],
  ["_ZN4shop4CartD2Ev", "shop::Cart::~Cart"],
  ["_ZNK4shop4CartclEPFviE", "shop::Cart::operator()"],
  ["_ZNKR4shop4Cart4nameB5cxx11Ev", "shop::Cart::name"],
  ["_ZN12_GLOBAL__N_14workEi", "(anonymous namespace)::work"],
  ["_ZL4worki", "work"],
  ["_ZZ4mainENKUliE_clEi", "main::{lambda(int)#1}::operator()"],
  ["_ZThn16_N4shop4Cart5totalEv", "non-virtual thunk to shop::Cart::total"],
  ["_ZTv0_n24_N4shop4CartD1Ev", "virtual thunk to shop::Cart::~Cart"],
  ["_Z4worki._omp_fn.0", "work._omp_fn.0"],
  ["_ZN4shop4Cart5total17h05af221e174051e9E", "shop::Cart::total"],
  [
    "_ZN47_$LT$shop..Cart$u20$as$u20$core..fmt..Debug$GT$3fmt17h05af221e174051e9E",
    "<shop::Cart as core::fmt::Debug>::fmt",
  ],
  ["_RNvMCs4fqI2P2rA04_4shopNtB2_4Cart5total", "<shop::Cart>::total"],
  ["malloc", "malloc"],
  ["_Zebra", "_Zebra"],
  ["_Reset", "_Reset"],
  ["main.(*Cart).total", "main.(*Cart).total"],
  [".cold", ".cold"],
];

it.each(NAMES)("shows %s as %s", (symbol, name) => {
  expect(nameOf(symbol)).toEqual({ name, clone: "" });
});

it.each([".cold", ".cold.12", ".isra.0", ".constprop.0.isra.0", ".part.3.cold", ".llvm.8206513457813"])(
  "counts the copy %s under its function",
  (clone) => {
    for (const [symbol, name] of [NAMES[0], NAMES[11], NAMES[13], NAMES[14]])
      expect(nameOf(symbol + clone)).toEqual({ name, clone });
  },
);

it("names the functions of libstdc++ as c++filt does", () => {
  const library = output(["g++", "-print-file-name=libstdc++.so"]);
  // The two spell the standard's abbreviations differently, such as `Ss` for a string, and conversions to members.
  const symbols = output(["nm", "-D", library])
    .match(/(?<= [TW] )_Z[^TG]\w+/g)
    .filter((symbol) => !/S[sdio]|cvM/.test(symbol));
  const plain = (name) => name.replaceAll(/ |\[abi:\w+\]/g, "");
  const expected = output(["c++filt", "--no-params"], symbols.join("\n")).split("\n");
  const namer = new FunctionNamer();
  const pairs = symbols
    .map((symbol, index) => [symbol, expected[index]])
    .filter(([, name]) => name.length < 120);
  expect(pairs.length).toBeGreaterThan(1000);
  expect(pairs.map(([symbol]) => plain(namer.nameOf(symbol).name))).toEqual(pairs.map(([, it]) => plain(it)));
});

const nested = (depth) =>
  `_ZN4shop4CartI${"7WrapperI".repeat(depth)}${"5Plain".repeat(20)}${"E".repeat(depth)}ElsEi`;

it("leaves out deep template arguments, so that the function stays in sight", () => {
  expect(nameOf(nested(8)).name).toBe("shop::Cart<Wrapper<Wrapper<Wrapper<Wrapper<...> > > > >::operator<<");
  expect(nameOf(nested(800)).name).toBe("shop::Cart<...>");
});

it("gives up on names that stand for endless text, and goes on with other files", () => {
  // Each argument is a pair of the one before it.
  const reference = (index) => `S${index.toString(36).toUpperCase()}_`;
  const pairs = Array.from({ length: 60 }, (_, n) => `S0_I${reference(n + 1).repeat(2)}E`);
  const bomb = `_Z1fI1PIiiE${pairs.join("")}Evv`;
  const namer = new FunctionNamer();
  expect(namer.nameOf(bomb).name).toBe(bomb);
  expect(namer.hasRefused).toBe(true);
  expect(namer.nameOf(NAMES[1][0]).name).toBe(NAMES[1][1]);
  for (let count = 0; count < 3; count++) namer.nameOf(bomb);
  expect(namer.nameOf(NAMES[1][0]).name).toBe(NAMES[1][0]);
  expect(nameOf(NAMES[1][0]).name).toBe(NAMES[1][1]);
});

it.each([`_Z1f${"P".repeat(8000)}i`, `_R${"Nv".repeat(4000)}C1a`, "_RNvB_1a", "_ZN999999999aE"])(
  "leaves a name mangled that nests or points too far (%#)",
  (symbol) => {
    expect(nameOf(symbol).name).toBe(symbol);
  },
);

it("gives some name for any damaged symbol", () =>
  holds(
    fc.property(fc.oneof(...NAMES.map(([symbol]) => corruptionsOf(Buffer.from(symbol)))), (bytes) => {
      expect(nameOf(bytes.toString()).name === "").toBe(bytes.length === 0);
    }),
  ));
