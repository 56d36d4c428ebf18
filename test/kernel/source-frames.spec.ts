import { expect, it } from "vitest";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { run, succeed } from "../support/programs.ts";

it("gives a stripped Go program's stack as its own traceback has it, with inlined calls and no wrappers", async () => {
  const program = workload("go-frames-current");
  const { lines: traceback } = await succeed([program]);
  const probe = "p:go-frames-current:main.mark";
  const { events } = await run([TRACEGADGET, "trace", "--local", "-o", "json", "-U", probe, "--", program]);
  const stacks = events.map(({ data }) =>
    data.userStack.map((frame) => frame.replace(/\+0x\w+ /, " ").replace("[go:", "[")),
  );
  expect(traceback).toHaveLength(5);
  const probed = ["mark", "report"].map((name) =>
    expect.stringContaining(`main.${name} [example.com/go-frames/traceback.go:`),
  );
  expect(stacks).toEqual([[...probed, ...traceback]]);
});

it("gives the calls that were inlined into a C++ program's functions", async () => {
  const program = workload("inlined-gcc");
  const args = ["trace", "--local", "-o", "json", "-U", "p:inlined-gcc:mark", "--", program];
  const { events } = await run([TRACEGADGET, ...args]);
  const own = events.flatMap(({ data }) => data.userStack).filter((frame) => frame.endsWith(` [${program}]`));
  expect(own.map((frame) => frame.replace(/\+0x\w+ \[.*/, "+offset").replace(/ \[.*/, ""))).toEqual([
    "mark+offset",
    "report+offset",
    "shop::(anonymous namespace)::Coupon::apply",
    "shop::reduced",
    "shop::Cart::total+offset",
    "main+offset",
    "_start+offset",
  ]);
});
