import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { madeUpElf } from "../../test/support/made-up-elf.ts";
import { workload } from "../../test/support/paths.ts";
import { temporaryFolder } from "../../test/support/programs.ts";
import { corruptionsOf, holds, outcomeOf } from "../../test/support/properties.ts";
import { bytesAsSource } from "../linux/elf/mini-debug-info.ts";
import { hex, NativeFrames } from "./native-frames.ts";
import { readSymbolTable } from "./symbol-table.ts";
import { withOffset } from "./symbolizer.ts";
import { parseVdso } from "./vdso.ts";

const output = (...argv) => execFileSync(argv[0], argv.slice(1), { encoding: "utf8", maxBuffer: 2 ** 28 });
const addressIn = (path, name) =>
  Number(`0x${new RegExp(`^(\\w+) . ${name}`, "m").exec(output("nm", "-C", path))[1]}`);
const addressOf = (name) => addressIn(workload("shop"), name);
const OTHER_LIBC = `/usr/${process.arch === "x64" ? "aarch64" : "x86_64"}-linux-gnu/lib/libc.so.6`;

async function open(source) {
  const [table, frames] = [await readSymbolTable(source), new NativeFrames()];
  const at = (address, back = 0) =>
    frames.at({ table, source, path: "/app" }, table.elf.codeOffset(address), back);
  return { table, at };
}
const openFile = (path) => open(bytesAsSource(readFileSync(path)));

it.each(["shop", "shop-mini"])(
  "names the functions of %s, and adds up copies under their function",
  async (name) => {
    const { at, table } = await openFile(workload(name));
    expect(table.problem).toBeUndefined();
    expect(withOffset(await at(addressOf("probed")))).toBe("probed+0x0");
    expect((await at(addressOf("int shop::Cart::total") + 4)).name).toBe("shop::Cart::total<int>");
    const copy = await at(addressOf("shop::checkout") + 4);
    expect([copy.name, withOffset(copy)]).toEqual([
      "shop::checkout",
      expect.stringMatching(/^shop::checkout\.constprop\.0.*\+0x4$/),
    ]);
  },
);

it("lets a symbol without a size reach to the next, and a return address belong to the code before it", async () => {
  const { at } = await openFile(workload("shop"));
  expect((await at(addressOf("sized"))).name).toBe("sized");
  expect((await at(addressOf("sized"), 1)).name).toBe("unsized");
});

it("gives a stripped function's start as its name, and keeps the exact offset for a trace", async () => {
  const { at } = await openFile(workload("shop-stripped"));
  const start = addressOf("shop::checkout");
  const frame = await at(start + 8);
  expect([frame.name, withOffset(frame)]).toEqual([hex(start), hex(start + 8)]);
  expect((await at(addressOf("unsized") + 1)).name).toBe(hex(addressOf("unsized") + 1));
});

it("finds the start of every stripped function where readelf does", async () => {
  const { at } = await openFile(workload("python-stripped"));
  const ranges = [...output("readelf", "-wf", workload("python-stripped")).matchAll(/pc=(\w+)\.\.(\w+)/g)];
  let unnamed = 0;
  for (const [, start, end] of ranges) {
    const [first, last] = [await at(Number(`0x${start}`)), await at(Number(`0x${end}`) - 1)];
    if (!first.name.startsWith("0x") || last.name.endsWith("@plt")) continue;
    expect(last.name).toBe(withOffset(first));
    unnamed++;
  }
  expect(unnamed).toBeGreaterThan(4096);
});

it.each([
  ["objdump", workload("shop")],
  ["objdump", workload("shop-ibt")],
  ["llvm-objdump-16", OTHER_LIBC],
])("names the stubs that %s names in %s", async (objdump, path) => {
  const { at } = await openFile(path);
  const code = output(objdump, "-d", "-j", ".plt", "-j", ".plt.sec", "-j", ".plt.got", path);
  const stubs = [...code.matchAll(/^(\w+) <(\w+@plt)>:/gm)];
  expect(stubs.length).toBeGreaterThan(5);
  for (const [, address, name] of stubs)
    expect(withOffset(await at(Number(`0x${address}`) + 4))).toBe(`${name}+0x4`);
});

it.runIf(process.arch === "x64")("names the code to which an entry of the vDSO only jumps", async () => {
  const path = `${temporaryFolder()}/vdso.so`;
  const input = `__attribute__((noipa)) static int work(int x) { return x * x; } int entry(int x) { return work(x); }`;
  execFileSync("gcc", ["-O2", "-shared", "-nostdlib", "-x", "c", "-", "-o", path], { input });
  const address = addressIn(path, "work");
  output("strip", path);
  const vdso = await parseVdso(readFileSync(path));
  expect((await new NativeFrames().at({ ...vdso, path: "vdso" }, address + 1, 0)).name).toBe("entry");
});

it("keeps 16 bytes for each of 4 million functions, and says that there are more", async () => {
  const file = madeUpElf(4_000_001, 500);
  const { at, table } = await open(file);
  for (const n of [0, 1_234_567, 3_999_999])
    expect(withOffset(await at(file.addressOf(n) + 3))).toBe(`f${n}_+0x3`);
  expect((await at(file.addressOf(4_000_000))).name).toBe(hex(file.addressOf(4_000_000)));
  expect(table.problem).toMatch(/more than the 4 million functions/);
  expect(table.bytes).toBeLessThan(64_100_000);
  expect(file.largestRead).toBeLessThan(2 ** 20);
});

it.each([
  ["unpacks to more than 32 MiB", () => execFileSync("xz", ["-0"], { input: Buffer.alloc(33 * 2 ** 20) })],
  ["cannot be unpacked", () => readFileSync(workload("shop-mini.symbols.xz")).subarray(0, 300)],
  ["is larger than 8 MiB", () => Buffer.alloc(8 * 2 ** 20 + 1)],
])("says that .gnu_debugdata %s, and still reads the other symbols and files", async (problem, contents) => {
  const path = `${temporaryFolder()}/program`;
  writeFileSync(`${path}.xz`, contents());
  output("objcopy", "--update-section", `.gnu_debugdata=${path}.xz`, workload("shop-mini"), path);
  const { at, table } = await openFile(path);
  expect(table.problem).toContain(problem);
  expect((await at(addressOf("probed"))).name).toBe("probed");
  expect((await openFile(workload("shop-mini"))).table.problem).toBeUndefined();
});

it.each(["shop", "shop-mini", "shop-stripped"])(
  "names a corrupt %s or refuses it, and never crashes",
  (name) => {
    const bytes = readFileSync(workload(name));
    const positions = fc.oneof(
      fc.integer({ min: bytes.length - 4000, max: bytes.length - 1 }),
      fc.nat(bytes.length - 1),
    );
    const offsets = ["main", "unsized", "_init"].map(addressOf).flatMap((start) => [start + 1, start + 64]);
    const nameAll = async (source) => {
      const table = await readSymbolTable(source);
      for (const offset of table ? offsets : [])
        await new NativeFrames().at({ table, source, path: "" }, offset, 0);
    };
    return holds(
      fc.property(corruptionsOf(bytes, positions), async (corrupt) => {
        expect(["read", "malformed", "unsupported"]).toContain(
          await outcomeOf(() => nameAll(bytesAsSource(corrupt))),
        );
      }),
    );
  },
);
