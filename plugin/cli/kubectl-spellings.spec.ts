import { expect, it } from "vitest";
import { withKubectlSpellings } from "./kubectl-spellings.ts";
import { defineProgram } from "./program.ts";

const respelt = (line) => withKubectlSpellings(defineProgram(), line.split(" ")).join(" ");

it.each([
  [
    "--insecure-skip-tls-verify=true -n=shop logs t -f=false -o=json",
    "--insecure-skip-tls-verify -n shop logs t -o json",
  ],
  ["run --dry-run=client trace-gc -l=a=b --param=c=d", "run --dry-run trace-gc -l a=b --param c=d"],
  ["run trace-gc --dry-run=none", "run trace-gc"],
  ["run trace-gc --dry-run=server", "run trace-gc --dry-run-on-server"],
  [
    "-n logs run trace-gc --filter -A=true --unknown=true",
    "-n logs run trace-gc --filter -A=true --unknown=true",
  ],
  ["bpftrace --list=usdt:*", "bpftrace --list=usdt:*"],
])("reads `%s` as `%s`", (line, expected) => {
  expect(respelt(line)).toBe(expected);
});

it("refuses a value that a flag cannot have", () => {
  expect(() => respelt("run trace-gc --dry-run=clinet")).toThrow(/did you mean "client"/);
  expect(() => respelt("logs t --follow=maybe")).toThrow(/--follow: unknown value "maybe"/);
});
