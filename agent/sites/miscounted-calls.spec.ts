import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../../test/support/properties.ts";
import { x86 } from "../linux/disassembly/x86.ts";
import { mayJumpToStart } from "./miscounted-calls.ts";

const START = 0x10000;
const BRANCHES: [opcode: string, distanceBytes: number][] = [
  ["eb", 1],
  ["70", 1],
  ["7f", 1],
  ["3e75", 1],
  ["e0", 1],
  ["e3", 1],
  ["67e3", 1],
  ["e9", 4],
  ["f2e9", 4],
  ["0f85", 4],
  ["c7f8", 4],
  ["66c7f8", 2],
];

it.each(BRANCHES)(
  "sees the branch %s back to the start wherever the disassembler does",
  (opcode, distanceBytes) =>
    holds(
      fc.property(fc.nat(distanceBytes === 1 ? 120 : 1000), (nops) => {
        const code = Buffer.from("90".repeat(nops) + opcode + "00".repeat(distanceBytes), "hex");
        code.writeIntLE(-code.length, code.length - distanceBytes, distanceBytes);
        expect(x86.decode(code, START, () => true).at(-1)?.target).toBe(START);
        expect(mayJumpToStart(code)).toBe(true);
      }),
    ),
);

it("passes over a function whose loop starts later", () => {
  expect(mayJumpToStart(Buffer.from("554889e5ffcf75fc5dc3", "hex"))).toBe(false);
});
