import * as fc from "fast-check";

/** Checks a property with a fixed seed, so that a failure repeats. Return its promise from the test. */
export const holds = (property, numRuns = 300) => fc.assert(property, { seed: 20261220, numRuns });

/** Copies of some bytes with a few changed, and sometimes cut short. */
export const corruptionsOf = (bytes, positions = fc.nat(bytes.length - 1)) =>
  fc
    .tuple(
      fc.array(fc.tuple(positions, fc.nat(255)), { minLength: 1, maxLength: 6 }),
      fc.option(fc.nat(bytes.length), { freq: 2 }),
    )
    .map(([changes, length]) => {
      const copy = Buffer.from(bytes);
      for (const [position, value] of changes) copy[position] = value;
      return copy.subarray(0, length ?? copy.length);
    });

/** "read" if the work succeeds, else the code of its error: a parser may refuse, but never crash. */
export async function outcomeOf(work) {
  try {
    await work();
    return "read";
  } catch (error) {
    return error.code ?? error;
  }
}
