import { expect } from "vitest";

/** For `exits avx` under a probe on starts_with_avx: the program gets the bits of 1.0, and is either traced or refused. */
export function expectAvxUnharmed(output, events) {
  expect(output).toContain(`starts_with_avx 1 ${0x3f800000}`);
  expect(events.length === 1).toBe(!output.includes("AVX instruction that this kernel would run wrongly"));
}
