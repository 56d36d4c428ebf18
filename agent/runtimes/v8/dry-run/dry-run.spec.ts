import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../../../../test/support/properties.ts";
import { dryRun, machineFor } from "./dry-run.ts";
import { keyOf } from "./value.ts";

async function run(arch, hex, assume) {
  const machine = await machineFor(arch);
  return dryRun(machine, machine.decode(Buffer.from(hex, "hex"), 0x1000), assume);
}

const member = (offset) => `load8(1*argument0+${offset})`;

// Each is `return (flag ? 2 : 3) * object[6] + object[9]`.
it.each([
  ["x64", "a carry", "803d4000000001b8020000004883d000480faf473048034748c3"],
  ["x64", "a conditional move", "488b4f30488d0409488d1449803d4000000000480f44c248034748c3"],
  ["x64", "a branch", "b803000000803d40000000007405b802000000480faf473048034748c3"],
  ["arm64", "a conditional set", "0102001021004039021840f9002440f93f000071e1179f9a210800914000019bc0035fd6"],
])("works out a sum that depends on a flag, on %s with %s", async (arch, _, hex) => {
  for (const flag of [0, 1]) {
    const { result } = await run(arch, hex, (_address, bytes) => (bytes === 1 ? flag : undefined));
    expect(keyOf(result)).toBe(`1*${member(72)}+${3 - flag}*${member(48)}+0`);
  }
});

// Each stores a call's result through two copies of its argument, of which the call preserves only one.
it.each([
  ["x64", "4889fbe8fb0000004889434048894708c3", 0x1103],
  ["arm64", "f30300aae20300aa3f000094602200f9400400f9c0035fd6", 0x1104],
])("forgets the registers that a call may change on %s", async (arch, hex, callee) => {
  const { stores } = await run(arch, hex);
  expect(stores.map(({ address, value }) => [keyOf(address), keyOf(value)])).toEqual([
    ["1*argument0+64", `1*call(${callee})+0`],
  ]);
});

it.each([
  ["an instruction that it does not know", "x64", "488b4708f3480fb8c0c3"],
  ["a hidden operand", "x64", "488b470848f7f1c3"],
  ["a branch that may go either way", "x64", "488b470885f67404488b4710c3"],
  ["a load that moves its base", "arm64", "018440f8000040f9c0035fd6"],
  ["a value that doubles in size 500 times", "x64", `4889f8${"488b084801c8".repeat(500)}c3`],
])("gives no result after %s", async (_, arch, hex) => {
  expect((await run(arch, hex)).result).toBeUndefined();
});

it.each(["x64", "arm64"])("comes to an end on any bytes for %s", (arch) =>
  holds(
    fc.asyncProperty(fc.uint8Array({ minLength: 32, maxLength: 128 }), async (bytes) => {
      const { stores } = await run(arch, Buffer.from(bytes).toString("hex"));
      for (const { address } of stores) expect(Number.isSafeInteger(address.constant)).toBe(true);
    }),
  ),
);
