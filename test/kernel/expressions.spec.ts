import { expect, it } from "vitest";
import { probeCommand } from "../support/local-tracing.ts";
import { workload } from "../support/paths.ts";
import { differentialCase, SIGNATURE } from "../support/random-expressions.ts";

const CALLS = workload("calls");

it.each([1, 2, 3, 4])(
  "random expressions give the reference evaluator's values in the kernel (seed %i)",
  async (seed) => {
    const { probes, args, expected } = await differentialCase(seed, 24, CALLS);
    const trace = await probeCommand("trace", probes, [CALLS, ...args]);
    expect(trace.notices.filter(({ data }) => !["Waiting", "Attached"].includes(data.reason))).toEqual([]);
    expect(trace.messages.sort()).toEqual(expected);
  },
);

it("the verifier accepts expressions at the limits of length and nesting", async () => {
  const expressions = {
    // Every combination of these is a path of its own.
    [Array.from({ length: 60 }, (_, bit) => `((long)(a>${bit})<<${bit})`)
      .join("+")
      .concat(">5")]: "1",
    [Array(900).fill("a").join("+")]: "9000",
    [`${"a+(".repeat(15)}a${")".repeat(15)}`]: "160",
    [`${"a<0?0:".repeat(30)}a`]: "10",
    [Array(7)
      .fill(`STRCMP("${"x".repeat(255)}", $COMM)`)
      .join("||")]: "0",
  };
  const probes = Object.keys(expressions).map(
    (text, index) => `p:${CALLS}:four${SIGNATURE} "${index} %d", ${text}`,
  );
  const strings = `p:${CALLS}:four "5 ${"%s".repeat(8)}${"%.*s".repeat(8)}"${", $COMM".repeat(8)}${", arg2, arg1".repeat(8)}`;
  const trace = await probeCommand(
    "trace",
    [...probes, strings, "-U", "-K"],
    [CALLS, "four", "10", "0", "0", "0"],
  );
  expect(trace.messages.sort()).toEqual(
    [...Object.values(expressions), "calls".repeat(8)].map((value, index) => `${index} ${value}`),
  );
});
