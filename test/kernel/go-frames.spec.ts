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
  // At a function's first instruction, frame pointers do not lead to its caller, so `report` may be missing.
  expect(stacks.map((frames) => frames.filter((frame) => !frame.startsWith("main.report ")))).toEqual([
    [expect.stringMatching(/^main\.mark \[example\.com\/go-frames\/traceback\.go:\d+\]$/), ...traceback],
  ]);
});
