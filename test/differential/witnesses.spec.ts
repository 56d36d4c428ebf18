// The other tests are worth only as much as their witnesses, so these check the witnesses against each other.
import { expect, it } from "vitest";
import { differences } from "./support/differences.ts";
import { observe } from "./support/observe.ts";
import { descriptorOf } from "./support/strace.ts";

it("strace, tshark and nginx's log agree on the bytes that nginx sent in plain text", async () => {
  const { calls, packets, log } = await observe("nginx", {}, { capture: true });
  const sum = (numbers) => numbers.reduce((total, number) => total + Number(number), 0);
  const logged = log("access.log")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line))
    .filter(({ serverName }) => serverName === "");
  const written = calls.filter(
    ({ name, args, result }) =>
      /^(write|send)/.test(name) && result > 0 && /:8080->/.test(descriptorOf(args[0])?.target),
  );
  const segments = await packets("tcp.srcport == 8080 && !tcp.analysis.retransmission", ["tcp.len"]);
  expect(logged.length).toBeGreaterThan(8);
  expect(sum(written.map(({ result }) => result))).toBe(sum(logged.map(({ sent }) => sent)));
  expect(sum(segments.map((segment) => segment["tcp.len"]))).toBe(sum(logged.map(({ sent }) => sent)));
});

it("reports what only one side has, and refuses an empty witness", () => {
  expect(differences([1, 1, 2], [2, 3])).toEqual(["only the gadget, 2 ×: 1", "only the witness, 1 ×: 3"]);
  expect(() => differences([], [])).toThrow(/saw nothing/);
});
