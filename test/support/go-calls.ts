// Probes the functions of test/workloads/go-calls, which prints what each probe should show.
import { writeFileSync } from "node:fs";
import { expect } from "vitest";
import { probeCommand } from "./local-tracing.ts";
import { succeed, temporaryFolder } from "./programs.ts";

const DECLARATIONS = `
  struct cart { string owner; long items; };
  struct pair { int8 small; int64 large; };
  struct two { long values[2]; };`;
const EIGHT = [..."abcdefgh"].map((name) => `long ${name}`).join(", ");

/** By the first word of the lines that each stands for. Return probes give whole signatures, as old Go needs. */
const PROBES = {
  price: 'r:@:main.price(long a, long b, long c) "%ld %ld %ld %ld", arg1, b, $entry(arg3), retval',
  twelve: `r:@:main.twelve(${EIGHT}, long i, long j, long k, long l) "%ld %ld %ld %ld %ld", arg1, arg9, arg10, l, retval`,
  crowded: `r:@:main.crowded(${EIGHT}, string s, long last) "%s %ld %ld", s, last, retval`,
  mixed:
    "p:@:main.mixed(float64 weight, bool ok, int32 n, struct pair p, struct two two, slice data, uint16 last) " +
    '"%d %ld %d %ld %s %u", ok, n, p.small, p.large, data, last',
  greet: 'r:@:main.greet(char *name, long length, long times) "[%s] %ld [%s]", arg1, times, retval',
  add: 'r:@:main.(*cart).add(struct cart *c, long count) (c->owner == "bea") "%s %ld %ld", c->owner, count, retval',
  subtract: 'r:@:example.com/go-calls/sums.Subtract(long a, long b) "%ld %ld %ld", arg1, b, retval',
  sometimes: 'p:@:main.sometimes "%ld", arg1',
  big: 'p:@:main.big (arg1 >= 10) "%ld %ld", arg1, arg1',
  moves: 'r:@:main.moves(struct cart *c) ($latency > 0) "%ld", c->items',
  pick: 'p:@:main.pick "%ld", arg1',
  push: 'p:@:main.(*list).push(void *l, long count) "%ld", count',
  scale: 'r:@:scale "%ld %ld %ld", arg1, arg2, retval',
};

/** Checks every value and count against the program's own lines, and gives the notices' messages. */
export async function expectTrueGoValues(program) {
  const { lines } = await succeed([program]);
  const names = [...new Set(lines.map((line) => line.split(" ")[0]))];
  const probes = names.map((name) => PROBES[name].replace("@", program).replace(/ "(?=[%[])/, ` "${name} `));
  const declarations = `${temporaryFolder()}/types.h`;
  writeFileSync(declarations, DECLARATIONS);
  const always = `p:${program}:main.always`;
  const trace = await probeCommand("trace", ["--declarations", declarations, ...probes, always], [program]);
  expect([trace.messages, trace.lost]).toEqual([lines, 0]);
  const said = trace.notices.map(({ data }) => data.message).join("\n");
  expect(said).toMatch(/cannot trace \S+main.always .* (?:inlined every call|may have inlined it)/);
  return said;
}
