import { execFileSync } from "node:child_process";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../test/support/properties.ts";
import { CONVENTIONS } from "./registers.ts";
import { parseOperands } from "./usdt-operands.ts";

const SITE = 0x401000n;
const SYMBOLS = {
  distanceTo: (name) => (name === "table" ? 0x3120n : undefined),
  threadOffsetOf: (name) => (name === "mine" ? -16n : undefined),
};
const REGISTERS = {
  x64: { ip: SITE, ax: 0x1_8000_8102n, bx: 3n, bp: 0x7000n, si: 0xfffn, r9: 0x5_0000_00ffn, r12: 0x9000n },
  arm64: { pc: SITE, x0: 0x7000n, x1: 3n, x2: 0x1_ffff_fffen, x3: 0x404000n, sp: 0x9000n },
};

/** Memory holds its own addresses, so a load shows where it read. */
function evaluate(code, arch) {
  const of = (inner) => evaluate(inner, arch);
  const operators = {
    "+": (a, b) => a + b,
    "*": (a, b) => a * b,
    "&": (a, b) => a & b,
    "<<": (a, b) => a << b,
    ">>": (a, b) => a >> b,
  };
  return {
    constant: () => code.value,
    fact: () => 0x50000n,
    context: () => REGISTERS[arch][CONVENTIONS[arch].registers[code.offset / 8]],
    load: () => of(code.address),
    narrow: () =>
      code.signed
        ? BigInt.asIntN(8 * code.size, of(code.value))
        : BigInt.asUintN(8 * code.size, of(code.value)),
    arithmetic: () => operators[code.operator](of(code.left), of(code.right)),
  }[code.op]();
}

const read = (arch, operands) =>
  parseOperands(operands, arch, SYMBOLS).map(({ code }) => {
    if (typeof code === "string") return code;
    return JSON.stringify(code, (_, value) => (typeof value === "bigint" ? 0 : value)).includes('"load"')
      ? [Number(evaluate(code, arch))]
      : Number(evaluate(code, arch));
  });

// A number is a value, and a number in brackets is the memory at that address.
it.each([
  ["x64", "-4@%eax 4@%eax -1@%ah 1@%sil -1@%r9b 2@%r9w", [-2147450622, 2147516674, -127, 255, -1, 255]],
  ["x64", "-4@$-9 1@$-1 8@$0x10 8@$table+8", [-9, 255, 16, 0x404128]],
  [
    "x64",
    "8@(%rbp) 8@-24(%rbp) 8@-8(%rbp,%rbx,8) 8@(%r12,%rbx) 8@16(,%rbx,2)",
    [[0x7000], [0x6fe8], [0x7010], [0x9003], [22]],
  ],
  [
    "x64",
    "8@table(%rip) 8@4+table(%rip) 8@table-4(,%rbx,4) 8@table(%rbx) 8@table",
    [[0x404120], [0x404124], [0x404128], [0x404123], [0x404120]],
  ],
  ["x64", "8@%fs:mine@tpoff 8@%fs:4+mine@tpoff 8@%fs:(%rbx)", [[0x4fff0], [0x4fff4], [0x50003]]],
  ["x64", "%rbx -8(%rbp)", [3, [0x6ff8]]],
  ["arm64", "8@x0 -4@w2 -4@x2 8@sp 4@wzr -4@-5 8@#7", [0x7000, -2, -2, 0x9000, 0, -5, 7]],
  ["arm64", "8@[x0] -4@[sp, 12] 8@[x0, #-8] 8@[sp,16]", [[0x7000], [0x900c], [0x6ff8], [0x9010]]],
  [
    "arm64",
    "8@[x0, x1] 8@[x0, x1, lsl 3] 8@[x0, w2, sxtw #2] 8@[x0, w1, uxtw]",
    [[0x7003], [0x7018], [0x6ff8], [0x7003]],
  ],
  ["arm64", "8@[x3, #:lo12:table] 8@[x3, :lo12:table+8]", [[0x404120], [0x404128]]],
])("on %s reads %s", (arch, operands, expected) => expect(read(arch, operands)).toEqual(expected));

it.each([
  ["x64", "8f@%xmm1 8@.LC0(%rip) 16@%rax 8@%st(1) 8@%gs:8 8@%rbx"],
  ["arm64", "8f@d0 8@v1 16@x0 8@[x0, :lo12:absent] 8@[x0, 8@x1"],
])("on %s says why it cannot read %s, and reads the last", (arch, operands) => {
  expect(read(arch, operands)).toEqual([...Array(5).fill(expect.stringMatching(/[a-z]+ [a-z]+/)), 3]);
});

it.each(["-O0", "-O2"])("reads every operand that clang %s emits for arm64", (level) => {
  const headers = `/usr/include/${execFileSync("cc", ["-print-multiarch"], { encoding: "utf8" }).trim()}`;
  const flags = [
    "--target=aarch64-linux-gnu",
    "-ffreestanding",
    "-idirafter",
    headers,
    level,
    "-S",
    "-o",
    "-",
  ];
  const assembly = execFileSync("clang-16", [...flags, "test/workloads/usdt-forms.c"], {
    encoding: "utf8",
  }).replace(/\s*\/\/.*/g, "");
  const notes = [...assembly.matchAll(/\.ascii\s+"(?:widths|indexed|globals)"([^]*?)\.Ltmp/g)].map(
    ([, directives]) =>
      [...directives.matchAll(/\.ascii\s+"(.*)"|\.byte\s+(\d+)/g)]
        .map(([, text, byte]) => text ?? String.fromCharCode(byte))
        .join("")
        .replaceAll("\0", ""),
  );
  const operands = notes.flatMap((note) => parseOperands(note, "arm64", SYMBOLS));
  expect(operands).toHaveLength(2 * 12 + 5 * 4);
  expect(operands.filter(({ code }) => typeof code === "string")).toEqual([]);
});

it("never throws, whatever a note holds", () => {
  const piece = fc.constantFrom(
    ..."-8@ []%(),$#:+fx01".split(""),
    "rax",
    "rip",
    "fs",
    "lsl",
    "lo12",
    "table",
    "0x",
    "@tpoff",
  );
  return holds(
    fc.property(
      fc.array(piece, { maxLength: 14, size: "max" }),
      fc.constantFrom("x64", "arm64"),
      (pieces, arch) => {
        expect(parseOperands(`8@${pieces.join("")}`, arch, SYMBOLS).length).toBeGreaterThan(0);
      },
    ),
    5000,
  );
});
