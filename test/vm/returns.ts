// Return probes in a guest, whose kernel is older than ours and may be of another architecture.
import { expect } from "vitest";
import { ROOT } from "../support/paths.ts";
import { succeed } from "../support/programs.ts";

const FUNCTIONS = [
  ...["several_returns", "two_tail_calls", "sometimes_tail_call", "cold_part", "switches", "computed_goto"],
  ...["ends_in_strlen", "ends_in_library", "ends_in_pointer", "holds_data", "left_by_longjmp"],
];
const probes = FUNCTIONS.map((name) => `'r:exits:${name} "${name} %d %d", arg1, retval'`).join(" ");

export async function returnsFiles(folder, arch = "amd64") {
  const compiler = arch === "arm64" ? "aarch64-linux-gnu-gcc" : "gcc";
  await succeed([compiler, "-O2", `${ROOT}/test/workloads/exits.c`, "-o", `${folder}/exits`]);
  return { "/exits": `${folder}/exits` };
}

export const RETURNS_STEP = `tracegadget trace --local -o json ${probes} -- /exits 2>/tmp/printed; cat /tmp/printed`;

/** The program prints what each call returned. */
export function expectEveryReturn({ output, events, lost }) {
  const printed = output.match(/^\w+ \d+ -?\d+$/gm) ?? [];
  expect(printed.length).toBeGreaterThan(80);
  expect([events.map(({ data }) => data.message), lost]).toEqual([printed, []]);
}
