import { expect, it } from "vitest";
import { addressLoads, callers, isCalled } from "./x86-references.ts";

// At 0x1000: lea rax, [0x2000]; call 0x1000; jmp 0x1000; call 0x1800.
const CODE = { bytes: Buffer.from("488d05f90f0000e8f4ffffffe9efffffffe8ea070000", "hex"), address: 0x1000 };

it("answers several questions about the same code", () => {
  expect(addressLoads(CODE, [0x2000, 0x2000, 0x3000])).toEqual([{ from: 0x1001, to: 0x2000 }]);
  expect(callers(CODE, 0x1000)).toEqual([0x1007, 0x100c]);
  expect([0x1000, 0x1800, 0x2000].map((address) => isCalled(CODE, address))).toEqual([true, true, false]);
});

it("refuses code that is nothing but calls", () => {
  const code = { bytes: Buffer.alloc(5 * 2 ** 20, 0xe8), address: 0 };
  expect(() => isCalled(code, 0)).toThrow("over four million instructions");
});
